"""What each release offered is still there, with the same numbers. More may be added."""

import json
from pathlib import Path

import pytest

from tests.release import surface

RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*.json"))}


def assert_holds(now, then, where):
    if isinstance(then, dict):
        for key, value in then.items():
            assert key in now, f"{where}/{key} is gone"
            assert_holds(now[key], value, f"{where}/{key}")
    else:
        assert now == (pytest.approx(then, rel=1e-7, abs=1e-9) if isinstance(then, float) else then), where


def assert_kept(now, part):
    pinned = {name: release[part] for name, release in RELEASES.items() if part in release}
    assert pinned, f"No release pins {part}"
    for name, then in pinned.items():
        assert_holds(now, then, name)


@pytest.mark.parametrize("part", ["names", "flags", "settings", "json_keys"])
def test_names_are_kept(part):
    assert_kept(getattr(surface, part)(), part)


def test_table_columns_are_kept(tmp_path):
    assert_kept(surface.columns(tmp_path), "columns")


@pytest.mark.parametrize("study", surface.NUMBERED)
def test_numbers_are_kept(study):
    assert_kept(surface.numbers(study), study)
