import re
import tomllib

import pandas as pd
import pytest
from pathspec import GitIgnoreSpec

import backdate
from tests.databricks import bundle
from tests.databricks.bundle import ROOT

PROD = {"owner": "robot", "team": "analysts"}


@pytest.mark.parametrize("compute", bundle.COMPUTE)
@pytest.mark.parametrize("target", ["dev", "prod"])
def test_the_bundle_has_no_fault(target, compute):
    config = bundle.load(target, compute, **PROD if target == "prod" else {})
    assert bundle.faults(config) == []
    (task,) = config["resources"]["jobs"]["measure"]["tasks"]
    assert ("environment_key" in task) == (compute == "serverless")


def test_each_target_has_its_own_schema_and_its_dashboard_reads_it():
    for target, schema in {"dev": "backdate_dev_someone", "prod": "backdate"}.items():
        resources = bundle.load(target, catalog="sales")["resources"]
        dashboard = resources["dashboards"]["launches"]
        assert (dashboard["dataset_catalog"], dashboard["dataset_schema"]) == ("sales", schema)
        assert f"--output=sales.{schema}" in bundle.arguments(resources["jobs"]["measure"])


def test_prod_lives_in_one_place_whoever_deploys():
    assert "undefined variable var.owner" in bundle.faults(bundle.load("prod"))
    config = bundle.load("prod", **PROD)
    assert config["workspace"]["root_path"].startswith("/Workspace/Users/robot/")
    assert config["permissions"] == [{"group_name": "analysts", "level": "CAN_MANAGE"}]
    assert "someone" not in str(config)


def test_a_users_folder_is_deployed_whatever_its_name():
    """The CLI drops a pattern's leading slash, and then reads it as git would."""
    patterns = [pattern.lstrip("/") for pattern in bundle.load("dev")["sync"]["exclude"]]
    excluded = GitIgnoreSpec.from_lines(patterns).match_file
    for folder in ("tests", "docs", "benchmarks"):
        assert excluded(f"{folder}/a.py")
        assert excluded(f"{folder}/deeper/a.py")
        assert not excluded(f"conf/{folder}/a.yml")


WHEEL = "jobs.measure.tasks.0.python_wheel_task"


@pytest.mark.parametrize(
    ("compute", "where", "value", "fault"),
    [
        ("serverless", "jobs.measure.shedule", {}, "rejected"),
        ("serverless", "dashboards.launches.warehouse", "x", "rejected"),
        ("serverless", "jobs.measure.schedule.quartz_cron_expression", "0 6 * * 1", "invalid cron"),
        ("serverless", "jobs.measure.tasks.0.environment_key", "other", "dangling environment_key"),
        ("cluster", "jobs.measure.tasks.0.job_cluster_key", "other", "dangling job_cluster_key"),
        ("cluster", "jobs.measure.tasks.0.environment_key", "backdate", "one kind of compute"),
        ("serverless", "jobs.measure.name", "${var.nome}", "undefined variable var.nome"),
        ("serverless", f"{WHEEL}.parameters.0", "{{job.parameters.asof}}", "undefined reference"),
        ("serverless", f"{WHEEL}.named_parameters", {"study": "x"}, "both parameter styles"),
        ("serverless", f"{WHEEL}.entry_point", "job", "unknown entry point"),
        ("serverless", "jobs.measure.parameters.0.default", "conf/absent.yml", "missing file"),
        ("serverless", "dashboards.launches.file_path", "absent.lvdash.json", "missing file"),
        ("serverless", "jobs.measure.environments.0.spec.dependencies", ["pyspark"], "the built wheel"),
        ("cluster", "jobs.measure.tasks.0.libraries", [], "the built wheel"),
    ],
)
def test_each_check_can_fail(compute, where, value, fault):
    config = bundle.load("prod", compute, **PROD)
    *path, last = (int(step) if step.isdigit() else step for step in where.split("."))
    node = config["resources"]
    for step in path:
        node = node[step]
    node[last] = value
    assert any(fault in found for found in bundle.faults(config))


def test_the_cron_check_knows_quartz():
    for valid in ("0 0 5 * * ?", "0 0/15 9-17 ? JAN,JUL MON-FRI 2030"):
        assert bundle.is_quartz(valid)
    for invalid in ("0 0 6 * * MON", "0 0 24 * * ?", "0 0 6 ? * 0", "0 0 6 ? * MONDAY", "? 0 6 * * ?"):
        assert not bundle.is_quartz(invalid)


def test_the_wheel_does_not_bring_spark():
    required = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert not [name for name in required if re.match("pyspark|delta-spark|databricks-connect", name)]


def test_every_example_study_has_a_test():
    studies = {file.relative_to(ROOT / "conf").as_posix() for file in (ROOT / "conf").rglob("*.y*ml")}
    assert studies == {"example.yml", "templates/city_launch.yml", "templates/staggered_rollout.yml"}


def test_the_city_template_finds_a_planted_effect():
    study = backdate.Study.from_yaml(ROOT / "conf/templates/city_launch.yml")
    weekly = backdate.example_campaign(treated=3, donors=30, lift=0.2)
    weekly["week"] += pd.Timestamp(study.onset) - weekly["launched"].min()
    names = [*study.treated, *study.exclude]
    weekly["city"] = weekly["store"].replace(dict(zip(weekly["store"].unique(), names, strict=False)))
    days = weekly.merge(pd.DataFrame({"day": pd.to_timedelta(range(7), "D")}), how="cross")
    result = study.fit(days.assign(order_date=days["week"] + days["day"], revenue=days["sales"] / 7))
    assert (result.n_treated, result.n_donors) == (3, 29)
    assert result.interval.low > 0


def test_the_rollout_template_finds_a_planted_effect():
    panel = backdate.example_campaign(staggered=True, lift=0.3)
    panel = panel.rename(columns={"store": "account", "sales": "spend", "region": "country"})
    waves = panel[["account", "launched"]].dropna().drop_duplicates().rename(columns={"launched": "onset"})
    study = backdate.Study.from_yaml(ROOT / "conf/templates/staggered_rollout.yml", assignments=waves)
    result = study.fit(panel.assign(plan="basic"))
    assert result.n_treated == 60
    assert result.interval.low > 0
