"""What each release offered is still there, with the same numbers. More may be added."""

import json
from pathlib import Path

import pytest

from tests.release import surface


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*.json")), ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text())


def assert_holds(now, then, where=""):
    if isinstance(then, dict):
        for key, value in then.items():
            assert key in now, f"{where}/{key} is gone"
            assert_holds(now[key], value, f"{where}/{key}")
    else:
        assert now == (pytest.approx(then, rel=1e-7, abs=1e-9) if isinstance(then, float) else then), where


@pytest.mark.parametrize("part", ["names", "flags", "settings", "json_keys"])
def test_names_are_kept(release, part):
    assert_holds(getattr(surface, part)(), release[part])


def test_table_columns_are_kept(release, tmp_path):
    assert_holds(surface.columns(tmp_path), release["columns"])


@pytest.mark.parametrize("study", surface.STUDIES)
def test_numbers_are_kept(release, study):
    assert_holds(surface.numbers(study), release[study])
