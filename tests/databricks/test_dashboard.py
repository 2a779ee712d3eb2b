"""The views and the dashboard, on stored runs that include every kind a reader must not see."""

import copy
import json
import re
import shutil
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

import backdate
from backdate.inference.verdict import decide
from backdate.storage import local_store
from backdate.storage.opening import open_store
from backdate.storage.view_queries import definitions
from backdate.storage.views import _in_todays_form, create_views
from tests.databricks.bundle import ROOT

DASHBOARD = json.loads((ROOT / "jobs" / "launches.lvdash.json").read_text())
DATASETS = {dataset["name"]: dataset for dataset in DASHBOARD["datasets"]}
WIDGETS = {item["widget"]["name"]: item["widget"] for page in DASHBOARD["pages"] for item in page["layout"]}
SHOPS = "shop's `launch`"
VERDICTS = {
    # verdict: (headline method, its low and high, rolling's low and high, adjusted p)
    "Rise 1": ("placebo", 0.1, 0.2, 0.05, 0.25, 0.01),
    "Rise 2": ("placebo", 0.1, 0.2, None, None, 0.01),  # rolling has no answer
    "Rise 3": ("gaussian", 0.1, 0.2, 0.05, 0.25, 0.01),
    "Fall 1": ("placebo", -0.2, -0.1, -0.25, -0.05, 0.01),
    "Possible rise 1": ("placebo", 0.1, 0.2, -0.05, 0.35, 0.01),
    "Possible rise 2": ("placebo", 0.1, 0.2, 0.05, 0.25, 0.06),  # one of many segments
    "Possible fall 1": ("gaussian", -0.2, -0.1, None, None, 0.01),
    "No clear effect 1": ("placebo", -0.1, 0.2, 0.01, 0.09, 0.5),
    "No clear effect 2": ("placebo", 0.0, 0.2, 0.0, 0.2, 0.05),
    "Cannot be judged 1": ("placebo", None, None, 0.05, 0.25, None),
}


def copy_attempt(output, run_id, tables, change):
    """Append a changed copy of a run's rows, as a writer that is under way or has died leaves them."""
    for name in tables:
        rows = local_store.query(DeltaTable(output / name), None, f"run_id = '{run_id}'")
        frame = rows.to_pandas()
        frame = change(frame[frame["attempt_id"] == frame["attempt_id"].min()])
        write_deltalake(output / name, pa.Table.from_pandas(frame, rows.schema), mode="append")


def verdict_cases(intervals):
    """Rows of `intervals` that make each case of VERDICTS a segment, with no verdict as in format 1."""
    rows = [
        (name, *row)
        for name, (method, low, high, *rolling, adjusted) in VERDICTS.items()
        for row in [(method, True, low, high, adjusted), ("rolling", False, *rolling, None)]
    ]
    made = pd.DataFrame(rows, columns=["segment", "method", "headline", "low", "high", "adjusted_p_value"])
    return intervals.head(1).drop(columns=made.columns).merge(made, how="cross").assign(verdict=None)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    output = tmp_path_factory.mktemp("results") / "the team's {runs}"
    panel = backdate.example_campaign(treated=24, donors=40, lift=0.15, staggered=True)
    late = (panel["store"] == panel["store"].iloc[0]) & (panel["week"] < panel["launched"])
    panel = panel[~late]  # one treated store has no history, so it is left out
    shops = backdate.Study(
        name=SHOPS, unit="store", time="week", outcome="sales", onset_column="launched", segment_by="region"
    ).replace(horizon=12)
    # Numbered periods that pass 99, and an outcome around zero, which is measured as a total.
    numbered = (
        backdate.simulation.FactorModel(treated=12, donors=20, periods=104, effect=-3).draw().to_frame()
    )
    profit = backdate.Study(
        name="profit", onset_column="onset", metric="absolute", intervals="rolling", decide_at=104
    )
    logged = shops.replace(name="logged", estimator="auto", logged=True, segment_by=None)
    shops = shops.replace(spend=1000, anticipation=1, dose="discount")
    panel = panel.assign(discount=panel["store"].factorize()[0] % 2 * 5 + 5)
    runs = {
        "profit-104": (profit.replace(as_of=104), numbered),
        "profit-99": (profit.replace(as_of=99), numbered),
        "naive": (shops.replace(name="naive", intervals="gaussian", spend=None), panel),
        "logged": (logged, panel.assign(sales=np.log(panel["sales"]))),
        "shops": (shops.replace(guardrails={"costs": 0.01}), panel.assign(costs=panel["sales"] / 2)),
        "backfill": (shops.replace(as_of="2025-10-01"), panel),
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        shops.replace(estimator="demeaned").fit(panel, output=output, run_id="shops")  # replaced just below
        fitted = {name: study.fit(data, output=output, run_id=name) for name, (study, data) in runs.items()}

    def spoiled(attempt, **columns):
        def change(frame):
            figures = frame.select_dtypes("float").columns.drop("alpha", errors="ignore")
            changes = dict.fromkeys(figures, 1e9) | columns
            return frame.assign(attempt_id=attempt(frame["attempt_id"]), **changes)

        return change

    tables = [
        "intervals",
        "trajectory",
        "event_study",
        "unit_effects",
        "phases",
        "contrasts",
        "outcomes",
        "findings",
    ]
    copy_attempt(output, "shops", tables, spoiled(lambda ids: "f" + ids, run_id="died"))  # never finished
    copy_attempt(output, "shops", tables, spoiled(lambda ids: ids + "1"))  # a later attempt, half-written
    copy_attempt(output, "shops", [*tables, "runs"], spoiled(lambda ids: ids.str[:-1]))  # one being replaced
    copy_attempt(output, "profit-104", ["intervals"], verdict_cases)
    DeltaTable(output / "runs").update({"format_version": "1"}, predicate="run_id = 'profit-104'")
    return output, fitted


@pytest.fixture(scope="module")
def spark(spark):
    """A session of these tests' own, which binds `:study`: from Spark 4.1 on, Delta's parser drops parameters."""
    session = spark.newSession()
    session.conf.set("spark.sql.legacy.parameterSubstitution.constantsOnly", "true")
    return session


@pytest.fixture(scope="module")
def views(spark, results):
    """Each view's rows. The views are then pinned to those rows, so that each is computed once."""
    frames = {}
    for name in create_views(results[0], spark):
        rows = spark.table(name).toArrow()
        spark.createDataFrame(rows).createOrReplaceTempView(name)
        frames[name] = rows.to_pandas()
    return frames


def query(spark, name, study=None):
    dataset = DATASETS[name]
    values = {
        each["keyword"]: study or each["defaultSelection"]["values"]["values"][0]["value"]
        for each in dataset.get("parameters", [])
    }
    return spark.sql("".join(dataset["queryLines"]), values)


@pytest.fixture(scope="module")
def shown(spark, views):
    """Each dataset's rows when the dashboard opens."""
    return {name: query(spark, name).toArrow() for name in DATASETS}


def test_the_history_has_each_finished_run_once(views, results):
    history = views["run_history"].set_index("run_id")
    assert sorted(history.index) == sorted(views["finished_runs"]["run_id"]) == sorted(results[1])
    assert history["total_effect"].to_dict() == {name: run.total_effect for name, run in results[1].items()}
    assert history["look"].to_dict() == {
        "profit-99": 1,
        "profit-104": 2,
        "naive": 1,
        "logged": 1,
        "backfill": 1,
        "shops": 2,
    }


def test_a_backfill_is_not_the_latest_and_a_gaussian_finding_is_not_firm(views):
    verdicts = views["latest_runs"].set_index("run_id")["verdict"]
    assert verdicts.to_dict() == {
        "profit-104": "Fall",
        "naive": "Possible rise",
        "logged": "Rise",
        "shops": "Rise",
    }


@pytest.mark.parametrize(
    ("table", "keys", "figure"),
    [
        ("trajectory", ["segment", "period_index"], "observed"),
        ("event_study", ["segment", "event_time"], "gap"),
        ("unit_effects", ["unit"], "gap_sum"),
        ("segments", ["segment"], "total_effect"),
        ("phases", ["segment", "period_index", "phase"], "gap"),
        ("contrasts", ["segment", "other"], "difference"),
        ("outcomes", ["outcome"], "lift"),
    ],
)
def test_only_the_finished_attempt_shows(views, results, table, keys, figure):
    expected = getattr(results[1]["shops"], table)
    if table == "segments":
        expected = expected.query("headline and segment != 'all'")
    rows = views[f"latest_{table}"]
    found = rows[rows["study"] == SHOPS].sort_values(keys)
    assert list(found[figure]) == pytest.approx(list(expected.sort_values(keys)[figure]), nan_ok=True)


def test_ranges_keep_their_scale_whatever_the_metric(views, results):
    latest, shops, profit = (
        views["latest_runs"].set_index("run_id"),
        *map(results[1].get, ["shops", "profit-104"]),
    )
    observed = shops.unit_effects["outcome_sum"].sum()
    for end in ("low", "high"):
        share = getattr(shops.interval, end)
        assert latest.loc["shops", f"total_{end}"] == pytest.approx(share * observed)
        assert latest.loc["shops", f"lift_{end}"] == pytest.approx(share / (1 - share))
        assert latest.loc["profit-104", f"total_{end}"] == getattr(profit.interval, end)
    assert latest.loc["shops", "lift"] == pytest.approx(shops.lift)
    assert latest.loc["profit-104", ["lift_low", "lift_high"]].isna().all()


def test_a_logged_outcome_has_the_range_of_its_lift(views, results):
    found, logged = views["latest_runs"].set_index("run_id").loc["logged"], results[1]["logged"]
    cells = logged.unit_effects["periods"].sum()
    expected = np.expm1(np.array([logged.interval.low, logged.total_effect, logged.interval.high]) / cells)
    assert list(found[["lift_low", "lift", "lift_high"]]) == pytest.approx(expected)


def test_money_shows_where_there_is_a_spend(shown, results):
    shops, (found,) = results[1]["shops"], shown["money"].to_pylist()
    assert found["return_on_spend"] == pytest.approx(shops.total_effect / 1000)
    assert found["cost_per_outcome_high"] == pytest.approx(1000 / shops.total_interval.low)
    assert (found["break_even"], found["clears"]) == (1, "Not settled")  # `horizon` counts half the campaign
    counted = [row["gap"] for row in shown["phases"].to_pylist() if row["counted"] == "Yes"]
    assert sum(counted) == pytest.approx(shops.total_effect)


def test_tables_of_format_1_have_every_view(spark, views):
    output, session = ROOT / "tests" / "storage" / "formats" / "1", spark.newSession()
    for name in create_views(output, session):
        assert session.table(name).columns == list(views[name].columns), name
    assert not session.table("latest_phases").collect()
    (found,), run = session.table("latest_runs").collect(), backdate.load_run(output)
    assert (found.verdict, found.spend) == (decide(run.intervals, "placebo").label, None)
    assert (found.lift_low, found.trust) == (pytest.approx(run.lift_interval.low), run.trust)
    assert [row.code for row in session.table("latest_findings").collect()] == ["uncoded"] * len(run.warnings)


def test_trust_and_findings_are_the_readouts(views, shown, results):
    grades = views["run_history"].set_index("run_id")["trust"].to_dict()
    assert grades == {name: run.trust for name, run in results[1].items()}
    assert (grades["shops"], grades["naive"]) == ("with_care", "unproven")
    found = views["latest_findings"].query("run_id == 'shops'").sort_values("position")
    assert (
        found[["code", "severity", "message"]].values.tolist() == results[1]["shops"].findings.values.tolist()
    )
    (row,) = (row for row in shown["launches"].to_pylist() if row["study"] == SHOPS)
    assert (row["verdict"], row["rose"], row["unsettled"]) == ("Rise, with care", 0, 1)


def test_runs_that_stored_no_grade_get_the_readouts(spark, results, tmp_path):
    ungraded = shutil.copytree(results[0], tmp_path / "ungraded")
    DeltaTable(ungraded / "runs").update({"trust": "NULL"})
    for output in (ungraded, ROOT / "tests" / "storage" / "formats" / "2"):
        view = definitions(partial(_in_todays_form, open_store(str(output), "spark", spark)))["finished_runs"]
        grades = dict(spark.sql(view).select("run_id", "trust").collect())
        assert grades == {name: backdate.load_run(output, name).trust for name in grades}
        assert len(grades) == 6


def test_each_verdict_of_format_1(views):
    found = views["latest_segments"].query("study == 'profit'").set_index("segment")["verdict"]
    assert found.to_dict() == {name: name[:-2] for name in VERDICTS}


def test_there_are_no_views_without_a_run(spark, tmp_path):
    with pytest.raises(backdate.InputError, match="no finished run"):
        create_views(tmp_path, spark)


def test_the_dashboard_opens_on_one_study(shown, results):
    shops = results[1]["shops"]
    assert shown["launch"]["answer"].to_pylist() == [shops.to_dict()["answer"]]
    assert {name: len(rows) for name, rows in shown.items()} == {
        "launches": 4,
        "returns": 1,
        "money": 1,
        "phases": shops.phases["phase"].nunique(),
        "phase_gaps": sum(shops.phases["segment"] == "all"),
        "contrasts": 6,
        "portfolio": 0,
        "outcomes": 2,
        "doses": len(shops.dose_response),
        "studies": 5,
        "launch": 1,
        "cautions": len(shops.warnings) + 1,
        "trajectory": shops.trajectory["period"].nunique(),
        "since_launch": shops.event_study["event_time"].nunique(),
        "segments": 4,
        "history": 2,
        "movers": 20,
        "left_out": 1,
    }


def test_a_broken_guardrail_shows_on_both_pages(shown):
    assert {
        row["study"]: row["guardrails"] for row in shown["launches"].to_pylist() if row["guardrails"]
    } == {SHOPS: "Broken"}
    assert shown["outcomes"]["guardrail"].to_pylist() == [None, "Broken"]


def test_choosing_a_study_shows_that_study(spark, views):
    looks = query(spark, "history", "profit").collect()
    assert [(row.last_period, row.stage) for row in looks] == [("104", "Final"), ("99", "Interim")]
    assert [row.total_boundary for row in looks] == pytest.approx(
        [row.total_high - row.total_effect for row in looks]
    )
    assert [row.verdict for row in query(spark, "launch", SHOPS).collect()] == [
        "Rise, with care; guardrail broken"
    ]
    (*_, last) = query(spark, "since_launch", "profit").orderBy("event_time").collect()
    total = views["latest_runs"].set_index("study").loc["profit", "total_effect"]
    assert last.cumulative_gap == pytest.approx(total)


def named(node, key):
    """Every value of `key` anywhere in a widget's encodings."""
    if isinstance(node, dict):
        return [node[key]] if key in node else named(list(node.values()), key)
    return [name for item in node for name in named(item, key)] if isinstance(node, list) else []


def missing_fields(spark, widget, shown):
    """Let Spark resolve the widget's expressions, and return the fields it draws but does not select."""
    selected = set()
    for each in widget["queries"]:
        if fields := each["query"].get("fields"):
            rows = spark.createDataFrame(shown[each["query"]["datasetName"]])
            selected |= set(rows.selectExpr(*(f"{f['expression']} AS `{f['name']}`" for f in fields)).columns)
    return set(named(widget["spec"]["encodings"], "fieldName")) - selected


def test_every_widgets_fields_exist(spark, shown):
    drawn = {name: widget for name, widget in WIDGETS.items() if "spec" in widget}
    assert {name: missing_fields(spark, widget, shown) for name, widget in drawn.items()} == {
        name: set() for name in drawn
    }
    assert {each["query"]["datasetName"] for w in drawn.values() for each in w["queries"]} == set(DATASETS)


def test_the_field_check_can_fail(spark, shown):
    widget = copy.deepcopy(WIDGETS["gap"])
    widget["spec"]["encodings"]["y"]["fields"][1]["fieldName"] = "absent"
    assert missing_fields(spark, widget, shown) == {"absent"}
    widget["queries"][0]["query"]["fields"][0]["expression"] = "`absent`"
    with pytest.raises(Exception, match="UNRESOLVED_COLUMN"):
        missing_fields(spark, widget, shown)


def test_the_chooser_reaches_every_dataset_on_its_page():
    chooser, page = WIDGETS["choose-study"], DASHBOARD["pages"][1]["layout"]
    datasets = {each["name"]: each["query"]["datasetName"] for each in chooser["queries"]}
    bound = {datasets[f["queryName"]] for f in chooser["spec"]["encodings"]["fields"] if "parameterName" in f}
    used = {each["query"]["datasetName"] for item in page for each in item["widget"]["queries"]}
    assert bound == used - {"studies"}
    assert all(":study" in "".join(DATASETS[name]["queryLines"]) for name in bound)


def test_no_axis_mixes_ratios_with_totals():
    charts = [w["spec"] for w in WIDGETS.values() if w.get("spec", {}).get("widgetType") in ("line", "bar")]
    axes = [chart["encodings"][axis] for chart in charts for axis in "xy"]
    assert axes
    for axis in axes:
        percent = axis.get("format", {}).get("type") == "number-percent"
        assert {name.startswith("lift") for name in named(axis, "fieldName")} == {percent}


def test_the_layout_is_well_formed():
    versions = {"counter": 2, "table": 2, "filter-single-select": 2, "bar": 3, "line": 3}
    assert len(WIDGETS) == sum(len(page["layout"]) for page in DASHBOARD["pages"])
    for name, widget in WIDGETS.items():
        assert re.fullmatch(r"[\w-]{1,60}", name)
        assert "spec" not in widget or widget["spec"]["version"] == versions[widget["spec"]["widgetType"]]
    for page in DASHBOARD["pages"]:
        boxes = [
            [
                pd.Interval(at[start], at[start] + at[size])
                for start, size in (("x", "width"), ("y", "height"))
            ]
            for at in (item["position"] for item in page["layout"])
        ]
        assert all(across.right <= 12 for across, _ in boxes)
        assert not any(a[0].overlaps(b[0]) and a[1].overlaps(b[1]) for a, b in combinations(boxes, 2))
