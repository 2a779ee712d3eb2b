import json
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from backdate.cli import replicate
from backdate.inference.methods import interval
from backdate.replication.comparison import Claim
from backdate.replication.experiments import BY_UNITS, CONFORMAL, ReplicationBatch, run_batch
from backdate.replication.runner import run_batches
from backdate.replication.scorebook import Cell, Measure, Scorebook
from backdate.replication.scoring import with_effects
from backdate.runtime.progress import Progress
from backdate.settings import Settings
from backdate.simulation import PRIMARY, SHAPES
from backdate.simulation.model import fit_panel
from tests.helpers import command

WHOLE = ReplicationBatch(
    "M=20", range(4), ("placebo", "subsampling", "conformal_linear"), ((5.0, "ramp"),), 0.07
)
PARTS = [replace(WHOLE, replications=part) for part in (range(1), range(1, 3), range(3, 4))]


def run(batches, folder, engine="local"):
    return run_batches(batches, folder, engine, Progress(enabled=False), "")


def test_adding_an_effect_to_a_fit_equals_fitting_it():
    settings = Settings(intervals=(*BY_UNITS, *CONFORMAL), replicates=200)
    panel = PRIMARY.replace(effect=0.3, shape="ramp").draw(1)
    reused, fresh = with_effects(fit_panel(PRIMARY.draw(1), settings), panel), fit_panel(panel, settings)
    for method in settings.intervals:
        assert vars(interval(method, reused)) == pytest.approx(vars(interval(method, fresh)))


def test_only_the_constant_conformal_family_minds_the_shape():
    settings, covered = Settings(intervals=("placebo", CONFORMAL[0]), replicates=200, max_shift=10), {}
    for shape in SHAPES:
        for seed in range(20):
            panel = PRIMARY.replace(effect=0.4, shape=shape).draw(seed)
            sample = fit_panel(panel, settings)
            for method in settings.intervals:
                found = interval(method, sample)
                hit = found.reason is None and found.low <= panel.relative_effect <= found.high
                covered.setdefault((method, shape), []).append(hit)
    assert all(covered["placebo", shape] == covered["placebo", "constant"] for shape in SHAPES)
    assert np.mean(covered[CONFORMAL[0], "constant"]) >= 0.8
    assert all(np.mean(covered[CONFORMAL[0], shape]) <= 0.2 for shape in SHAPES[1:])


def test_null_coverage_is_near_the_papers():
    book = Scorebook(
        run_batch(ReplicationBatch("primary", range(200), ("gaussian_ratio", "placebo", "studentized")))
    )
    for method, paper in (("gaussian_ratio", 0.655), ("placebo", 0.786), ("studentized", 0.821)):
        assert book.share(Cell(method)).value == pytest.approx(paper, abs=0.1)  # three standard errors


def test_processes_give_the_numbers_of_one_batch_and_a_repeat_runs_only_what_is_lost(tmp_path, monkeypatch):
    monkeypatch.setenv("BACKDATE_THREADS", "2")
    expected = run_batch(WHOLE)
    pd.testing.assert_frame_equal(run(PARTS, tmp_path), expected)
    damaged, *kept = sorted(tmp_path.iterdir())
    written = [path.stat().st_mtime_ns for path in kept]
    damaged.write_bytes(b"half a file")
    pd.testing.assert_frame_equal(run(PARTS, tmp_path), expected)
    assert [path.stat().st_mtime_ns for path in kept] == written
    assert not run([replace(PARTS[0], seed=1)], tmp_path).equals(run(PARTS[:1], tmp_path))


def test_spark_gives_the_local_numbers(spark, tmp_path):
    pd.testing.assert_frame_equal(run(PARTS, tmp_path, "spark"), run_batch(WHOLE))


@pytest.mark.parametrize(
    ("paper", "ours", "verdict"),
    [
        ("0.500", [0.54], "matches"),  # the difference has a standard error of 0.0224, so up to 0.045 passes
        ("0.500", [0.55], "differs"),
        ("0.40–0.60", [0.61, 0.5, 0.39], "matches"),
        ("0.40–0.60", [0.49, 0.5], "differs"),
        ("0.500", [], "not run"),
    ],
)
def test_verdicts(paper, ours, verdict):
    measures = [Measure(value, (0.25 / 1000) ** 0.5, 1000) for value in ours]
    assert Claim("", paper, measures).to_dict()["verdict"] == verdict


@pytest.mark.parametrize(("ours", "verdict"), [(0.5, "matches"), (0.63, "matches"), (0.66, "differs")])
def test_a_range_over_unnamed_cells_need_only_hold_ours(ours, verdict):
    claim = Claim("", "0.40–0.60", [Measure(ours, (0.25 / 1000) ** 0.5, 1000)], same_cells=False)
    assert claim.to_dict()["verdict"] == verdict


def test_the_command_writes_the_table_and_the_figures(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(replicate, "QUICK_SHARE", 0.002)
    monkeypatch.setenv("BACKDATE_THREADS", "1")
    _, out, _ = command(capsys, "replicate", "--quick", "--output", tmp_path, "--json")
    rows = {row["quantity"]: row for row in json.loads(out)["comparison"]}
    cells = pd.read_csv(tmp_path / "cells.csv").set_index(["method", "design", "intensity", "shape"])
    null = rows["`placebo` coverage, η = 0.25"]
    assert (null["paper"], null["replications"]) == ("0.786", 8)
    assert null["ours"] == [cells.loc[("placebo", "primary", 0, "constant"), "coverage"]]
    assert all(("scpi" in name) == (row["verdict"] == "not run") for name, row in rows.items())
    assert all(name in (tmp_path / "comparison.md").read_text(encoding="utf-8") for name in rows)
    assert [path.read_bytes()[:4] for path in tmp_path.glob("*.png")] == [b"\x89PNG"] * 3


@pytest.mark.parametrize(("flags", "message"), [(["--seed", "-1"], "--seed"), ([], "Cannot write")])
def test_bad_flags_stop_before_the_work(flags, message, tmp_path, capsys):
    (tmp_path / "file").touch()
    code, _, err = command(capsys, "replicate", "--output", tmp_path / "file", *flags)
    assert code == 2
    assert message in err


def test_a_missing_scpi_package_stops_before_the_work(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "scpi_pkg", None)
    code, _, err = command(capsys, "replicate", "--output", tmp_path / "study", "--scpi", 1)
    assert code == 2
    assert "backdate[scpi]" in err
    assert not (tmp_path / "study").exists()
