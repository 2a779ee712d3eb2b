"""Every finding's code is in the manual."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def codes():
    """The first argument of each `Finding(...)`, where it is written out."""
    for path in (ROOT / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Finding" and node.args:
                assert not isinstance(node.args[0], ast.JoinedStr), f"{path.name} makes up a code"
                if isinstance(node.args[0], ast.Constant):
                    yield node.args[0].value


def listed(pages):
    """The names in the first column of each table that is headed "Code"."""
    text = "\n\n".join(page.read_text(encoding="utf-8") for page in pages)
    rows = "".join(re.findall(r"^\| Code \|.*\n((?:\|.*\n)+)", text, re.M))
    return {name for row in rows.splitlines() for name in re.findall(r"`(\w+)`", row.split("|")[1])}


def test_the_manual_lists_the_codes_of_the_source():
    assert set(codes()) == listed(ROOT.glob("docs/**/*.md"))
