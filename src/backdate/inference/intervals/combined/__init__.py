"""The `combined` interval: sampling error plus the shared error that the history shows.

docs/reference/auto.md states the method, and docs/evidence/coverage.md the evidence.
"""

from backdate.inference.intervals.combined.interval import augmented_share, bands, combined, describe
from backdate.inference.intervals.combined.rows import BLEND_FIGURES, ERROR_PARTS

__all__ = ["BLEND_FIGURES", "ERROR_PARTS", "augmented_share", "bands", "combined", "describe"]
