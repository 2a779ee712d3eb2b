import json
import re

import numpy as np
import pytest

from backdate import InputError, Study
from backdate.cli import main
from backdate.planning.curves import crossing


def test_the_detectable_lift_of_pure_noise_is_the_textbook_one(make_frame):
    # In pools of two, each unit's counterfactual is the other, so the standard error is 0.02·√(2/(12·4)).
    # 80% power at 5% takes 2.8 of them. Over 100 draws the estimate has a standard error of about 6%.
    frame = make_frame(300, 60).assign(pair=lambda rows: rows.index // 120)
    found = Study(donors_by="pair", intervals="gaussian", max_shift=1).power(
        frame, durations=4, cohort_sizes=12, unevenness=0, progress=False
    )
    assert found.detectable_lift == pytest.approx(2.8 * 0.02 * np.sqrt(2 / 48), rel=0.18)
    (row,) = found.table.itertuples()
    assert row.detectable_low < found.detectable_lift < row.detectable_high
    assert found.curves.query("lift == 0")["power"].item() == row.false_positive_rate


def test_before_a_launch_it_needs_no_treatment_and_more_units_detect_less(make_frame):
    found = Study(replicates=200, max_shift=8).power(make_frame(60), draws=12, durations=6, progress=False)
    assert (found.cohort_size, found.duration) == (12, 6)
    table = found.table.set_index(["method", "cohort_size"])["detectable_lift"]
    assert list(table.index) == [(method, n) for method in ("placebo", "rolling") for n in (6, 12, 24)]
    assert table["rolling", 24] < table["rolling", 6]
    assert "drawn at random" in found.notes[0]


def test_the_models_bias_costs_power_and_false_alarms_are_called_out(make_frame):
    onsets = dict.fromkeys(range(16), 45)
    biased = make_frame(periods=50, onsets=onsets, levels=np.where(np.arange(40) < 16, 110, 100))
    study = Study(onset_column="onset", intervals="gaussian,rolling", max_shift=1)
    options = {"draws": 15, "durations": 5, "cohort_sizes": 16, "lifts": [-0.03, -0.5], "progress": False}
    fair, skewed = (study.power(data, **options) for data in (make_frame(periods=50, onsets=onsets), biased))
    rolling = "method == 'rolling' and lift == -0.03"
    assert fair.curves.query(rolling)["power"].item() > 0.8
    assert skewed.curves.query(rolling)["power"].item() < 0.2
    # The gaussian interval excludes zero there, but on the wrong side.
    assert skewed.curves.query("method == 'gaussian' and lift == -0.03")["power"].item() < 0.2
    assert "more than the 5% it promises" in skewed.answer


def test_the_crossing_is_interpolated_and_must_hold_for_all_larger_lifts():
    lifts = np.array([0, 0.01, 0.02, 0.04])
    assert crossing(lifts, np.array([0.05, 0.3, 0.6, 1.0]), 0.8) == pytest.approx(0.03)
    assert crossing(lifts, np.array([0.05, 0.9, 0.7, 0.9]), 0.8) == pytest.approx(0.03)
    assert np.isnan(crossing(lifts, np.array([0.05, 0.3, 0.6, 0.7]), 0.8))


def test_designs_that_do_not_fit_are_named(make_frame):
    found = Study(intervals="rolling").power(
        make_frame(20), draws=10, durations=[4, 38], cohort_sizes=[50, 500], lifts=1e-5, progress=False
    )
    assert found.table[["duration", "cohort_size"]].to_numpy().tolist() == [[4, 10]]
    assert "A duration of 38 is left out" in " ".join(found.notes)
    assert "cannot always fill a cohort of 50, 500" in " ".join(found.notes)


def test_the_lifts_asked_for_shape_the_curves_and_not_the_detectable_lift(make_frame):
    options = {"draws": 20, "durations": 4, "cohort_sizes": 5, "progress": False}
    free, coarse = (
        Study(intervals="rolling").power(make_frame(20), lifts=lifts, **options)
        for lifts in (None, [1e-5, 0.9])
    )
    assert coarse.curves["lift"].tolist() == [0, 1e-5, 0.9]
    assert coarse.detectable_lift == free.detectable_lift < 0.1


def test_a_method_that_seldom_answers_is_not_called_weak(make_frame):
    # The pretend onsets are 4 and 5, and only the second has room for three backdated windows.
    found = Study(intervals="rolling").power(
        make_frame(20, 7), draws=10, durations=2, cohort_sizes=5, progress=False
    )
    assert re.search(r"answers in only \d of 10 pretend launches\. There is too little history", found.answer)


def test_a_design_that_finds_nothing_says_so(make_frame):
    # On the absolute metric every placebo window holds the whole effect, so the interval grows with it.
    found = Study(intervals="placebo", metric="absolute", replicates=200).power(
        make_frame(20), draws=10, durations=4, cohort_sizes=5, progress=False
    )
    assert found.detectable_lift is None
    assert "finds no lift up to" in found.answer
    assert "No lift can be detected" in found.to_html()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lifts": [0.1, -0.1]}, "all above or all below"),
        ({"lifts": "5%"}, "`lifts` must be a number"),
        ({"target": 80}, "`target` must be a number above 0 and below 1"),
        ({"durations": 39}, "cannot hold"),
    ],
)
def test_bad_options_are_refused(make_frame, options, message):
    with pytest.raises(InputError, match=message):
        Study().power(make_frame(), progress=False, **options)


@pytest.mark.parametrize(
    ("command", "flags", "key"),
    [
        ("backtest", "--estimators sc,demeaned --duration 5", "recommended"),
        ("power", "--durations 5 --cohort-sizes 2 --lifts 0.01,0.2 --target 0.9 --unevenness 0", "curves"),
    ],
)
def test_the_commands_print_json_and_write_a_page(make_frame, tmp_path, capsys, command, flags, key):
    data, page = tmp_path / "panel.csv", tmp_path / "page.html"
    make_frame(20).to_csv(data, index=False)
    common = [command, "--data", str(data), "--draws", "10", "--planned", "u0001,u0002", *flags.split()]
    main([*common, "--json", "--html", str(page)])
    answer = json.loads(capsys.readouterr().out)
    assert (answer["cohort_size"], answer["duration"], answer["draws"]) == (2, 5, 10)
    assert key in answer
    assert "2 units over 5 periods" in page.read_text(encoding="utf-8")
    main(common)
    assert " ".join(capsys.readouterr().out.split()).startswith(answer["answer"])
