"""Print docs/reference/constants.md from the source of `backdate.fitting.tuning`."""

import re
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "src" / "backdate" / "fitting" / "tuning.py"
OPENING = """# The constants of `auto`

These are all the tuned numbers in [the equations of `auto`](auto.md) and in [`rolling`](intervals.md#rolling). They are
judgements that were checked against [the coverage studies](../evidence/coverage.md), and none is a setting. They are in
`backdate/fitting/tuning.py`, from which `docs/constants.py` prints this page. Values are written as in NumPy."""

print(OPENING)
parts = re.split(r"^# (.*)$", SOURCE.read_text(encoding="utf-8"), flags=re.M)
for heading, section in zip(parts[1::2], parts[2::2], strict=True):
    print(f"\n## {heading}\n\n| Name | Value | What it is, and why |\n|---|---|---|")
    for names, value, reason in re.findall(r'^([A-Z_, ]+) = ([^\n]*)\n"""(.*?)"""', section, re.M | re.S):
        print(f"| `{names.replace(', ', '`, `')}` | `{value}` | {' '.join(reason.split())} |")
