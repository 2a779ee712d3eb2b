"""Read the bundle as the Databricks CLI would, and find its faults without a workspace."""

import re
import tomllib
from pathlib import Path

import yaml
from databricks.bundles.dashboards import Dashboard
from databricks.bundles.jobs import Job

ROOT = Path(__file__).parents[2]
COMPUTE = ("serverless", "cluster")
_PATH_KEYS = ("file_path", "whl", "dependencies")
_MERGE_KEYS = ("task_key", "job_cluster_key", "environment_key")
_VARIABLE, _RUN_VALUE = r"\$\{([^}]*)\}", r"\{\{([^}]*)\}\}"
_RUN_VALUES = {"job.start_time.iso_date": "2026-01-05"}
_DAYS, _MONTHS = "SUN MON TUE WED THU FRI SAT", "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"


def load(target, compute="serverless", **variables):
    """The merged configuration of one target, with its variables filled in and its paths absolute."""
    config = yaml.safe_load((ROOT / "databricks.yml").read_text())
    for name in config.pop("include"):
        file = ROOT / name.replace("serverless", compute)
        config = _merge(config, _anchor(yaml.safe_load(file.read_text()), file.parent))
    chosen = config.pop("targets")[target]
    declared = {
        name: "looked-up" if "lookup" in spec else spec.get("default", f"${{var.{name}}}")
        for name, spec in config.pop("variables").items()
    }
    given = chosen.pop("variables", {}) | variables
    assert given.keys() <= declared.keys()
    values = {f"var.{name}": value for name, value in (declared | given).items()} | {
        "bundle.name": config["bundle"]["name"],
        "bundle.target": target,
        "workspace.file_path": str(ROOT),
        "workspace.current_user.userName": "someone@example.com",
        "workspace.current_user.short_name": "someone",
    }
    return _fill(_merge(config, chosen), _VARIABLE, _fill(values, _VARIABLE, values))


def arguments(job, **parameters):
    """What the job's task finds in `sys.argv[1:]`."""
    defaults = {each["name"]: each["default"] for each in job["parameters"]}
    assert parameters.keys() <= defaults.keys()
    values = {f"job.parameters.{name}": value for name, value in (defaults | parameters).items()}
    return _fill(job["tasks"][0]["python_wheel_task"]["parameters"], _RUN_VALUE, values | _RUN_VALUES)


def faults(config):
    """What `databricks-bundles` rejects, and what it lets through though a workspace would not."""
    found = [f"undefined variable {name}" for name in re.findall(_VARIABLE, str(config))]
    for kind, resource in (("jobs", Job), ("dashboards", Dashboard)):
        for spec in config["resources"][kind].values():
            try:
                resource.from_dict(spec)
            except (TypeError, ValueError) as error:
                found.append(f"rejected: {error}")
    for job in config["resources"]["jobs"].values():
        found += _job_faults(job)
    for dashboard in config["resources"]["dashboards"].values():
        if not Path(dashboard["file_path"]).is_file():
            found.append(f"missing file {dashboard['file_path']}")
    return found


def _job_faults(job):
    if not is_quartz(job["schedule"]["quartz_cron_expression"]):
        yield "invalid cron"
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    parameters = {each["name"]: each["default"] for each in job["parameters"]}
    if not all((ROOT / entry.strip()).exists() for entry in parameters["study"].split(",")):
        yield f"missing file {parameters['study']}"
    environments = {each["environment_key"]: each for each in job.get("environments", [])}
    clusters = {each["job_cluster_key"] for each in job.get("job_clusters", [])}
    for task in job["tasks"]:
        wheel = task["python_wheel_task"]
        if ("environment_key" in task) == ("job_cluster_key" in task):
            yield "a task needs one kind of compute"
        for key, known in (("environment_key", environments), ("job_cluster_key", clusters)):
            if key in task and task[key] not in known:
                yield f"dangling {key}"
        if "parameters" in wheel and "named_parameters" in wheel:
            yield "both parameter styles"
        if wheel["package_name"] != project["name"] or wheel["entry_point"] not in project["scripts"]:
            yield "unknown entry point"
        for name in re.findall(_RUN_VALUE, " ".join(wheel.get("parameters", []))):
            if name not in [*_RUN_VALUES, *(f"job.parameters.{each}" for each in parameters)]:
                yield f"undefined reference {name}"
        installed = [library.get("whl") for library in task.get("libraries", [])]
        installed += environments.get(task.get("environment_key"), {}).get("spec", {}).get("dependencies", [])
        if installed != [str(ROOT / "dist" / "*.whl")]:
            yield "a task must install the built wheel and nothing else"


def is_quartz(expression):
    """Whether this is a Quartz schedule of numbers, names, lists, ranges and steps."""
    fields = expression.split()
    if len(fields) not in (6, 7) or (fields[3] == "?") == (fields[5] == "?"):
        return False
    ranges = [range(60), range(60), range(24), range(1, 32), range(1, 13), range(1, 8), range(1970, 2100)]
    names = {3: "?", 4: _MONTHS, 5: f"? {_DAYS}"}
    return all(
        word in ["*", *map(str, ranges[place]), *names.get(place, "").split()]
        for place, field in enumerate(fields)
        for word in re.split("[,-]", re.sub(r"/\d+", "", field))
    )


def _merge(base, extra):
    """Mappings merge by key, and lists of tasks, clusters or environments by their own keys."""
    if isinstance(base, dict):
        return base | {
            key: _merge(base[key], value) if key in base else value for key, value in extra.items()
        }
    if not isinstance(base, list):
        return extra
    key = next((key for key in _MERGE_KEYS if isinstance(base[0], dict) and key in base[0]), None)
    if key is None:
        return base + extra
    return list(_merge(*({item[key]: item for item in items} for items in (base, extra))).values())


def _anchor(node, folder, key=None):
    """A path is relative to the file that declares it."""
    if isinstance(node, dict):
        return {name: _anchor(value, folder, name) for name, value in node.items()}
    if isinstance(node, list):
        return [_anchor(item, folder, key) for item in node]
    return str((folder / node).resolve()) if key in _PATH_KEYS else node


def _fill(node, pattern, values):
    if isinstance(node, dict):
        return {key: _fill(value, pattern, values) for key, value in node.items()}
    if isinstance(node, list):
        return [_fill(item, pattern, values) for item in node]
    return (
        re.sub(pattern, lambda found: values.get(found[1], found[0]), node) if isinstance(node, str) else node
    )
