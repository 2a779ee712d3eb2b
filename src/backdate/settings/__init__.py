"""What can be asked of a study. Nothing heavy is imported here, because `--help` is built from it."""

from backdate.settings.fields import INTERVAL_SETTINGS, Settings
from backdate.settings.methods import ESTIMATORS, INTERVALS, Need

__all__ = ["ESTIMATORS", "INTERVALS", "INTERVAL_SETTINGS", "Need", "Settings"]
