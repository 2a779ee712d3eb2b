import html
import re
from dataclasses import replace

from backdate import Interval
from backdate.core.findings import Finding

FOUND, NOT_FOUND, WIDE, SILENT = (0.02, 0.2), (-0.02, 0.24), (-0.3, 0.52), (None, None)
ROUGH = (0.02, 0.2, True)


def words(page):
    """The text that a reader sees."""
    return " ".join(html.unescape(re.sub(r"(?s)<(script|style).*?</\1>|<[^>]*>", " ", page)).split())


def judged(result, warnings=(), settings=None, **bounds):
    """The result with made-up intervals, the first as its headline."""

    def interval(name, low, high, rough=False):
        if low is None:
            return Interval(name, 0.11, reason="Too little history.")
        return Interval(name, 0.11, low, high, 0.1 if rough else None, (high - low) / 2, rough=rough)

    intervals = {name: interval(name, *ends) for name, ends in bounds.items()}
    study = result.study.replace(intervals=tuple(bounds), **settings or {})
    findings = tuple(Finding("made_up", each) if isinstance(each, str) else each for each in warnings)
    return replace(result, study=study, intervals=intervals, _findings=findings)
