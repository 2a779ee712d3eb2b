"""The command, as a user meets it."""

import json

import pandas as pd
import pytest

from backdate import InputError, Study, example_campaign
from tests.helpers import command, run_python

FLAGS = ["--unit", "store", "--time", "week", "--outcome", "sales", "--onset-column", "launched"]


@pytest.fixture
def sales(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example_campaign(treated=10, donors=20, weeks=40).to_csv("sales.csv", index=False)
    return "sales.csv"


@pytest.mark.parametrize(
    ("file", "flags", "expected"),
    [
        ("california_prop99", "State|Year|PacksPerCapita|--treated-column|treated", -19.513630),
        ("kansas", "state|year_qtr|lngdpcapita|--treated-column|treated", -0.029435),
        ("kansas", "state|year_qtr|lngdpcapita|--treated-column|treated|--estimator|demeaned", -0.033528),
        ("germany", "country|year|gdp|--treated|West Germany|--onset|1990", -1297.477),
        (
            "basque",
            "regionname|year|gdpcap|--treated|Basque Country (Pais Vasco)|--onset|1970|--exclude|Spain (Espana)",
            -0.894589,
        ),
    ],
)
def test_published_case_studies(public_data, capsys, file, flags, expected):
    unit, time, outcome, *rest = flags.split("|")
    data = public_data / "classic" / f"{file}.csv"
    _, out, _ = command(
        capsys, "run", "--data", data, "--unit", unit, "--time", time, "--outcome", outcome, *rest, "--json"
    )
    answer = json.loads(out)
    assert answer["mean_effect"] == pytest.approx(expected, rel=1e-6, abs=1e-6)  # the references' last digit
    assert answer["intervals"]["gaussian"]["low"] is None


def test_staggered_castle_laws(public_data, capsys):
    flags = ["--unit", "sid", "--time", "year", "--outcome", "l_homicide", "--treated-column", "post"]
    _, out, _ = command(
        capsys,
        "run",
        "--data",
        public_data / "classic/castle.csv",
        *flags,
        "--segment-by",
        "cohort",
        "--json",
    )
    answer = json.loads(out)
    assert (answer["n_treated"], answer["n_donors"]) == (21, 29)
    assert [row["n_treated"] for row in answer["segments"] if row["headline"]] == [1, 13, 4, 2, 1]


def test_without_output_nothing_is_written(sales, tmp_path, capsys):
    code, out, _ = command(capsys, "run", "--data", sales, *FLAGS)
    assert (code, out[:32]) == (0, "The estimated effect on sales is")
    assert [path.name for path in tmp_path.iterdir()] == [sales]


def test_flags_override_the_study_file(sales, tmp_path, capsys):
    (tmp_path / "study.yml").write_text(
        "data: sales.csv\nunit: store\ntime: week\noutcome: sales\nonset_column: launched\n"
    )
    flags = [
        "--treated",
        "store_01,store_02",
        "--treated",
        "store_03",
        "--onset",
        "2024-08-05",
        "--intervals",
        "gaussian",
    ]
    answer = json.loads(command(capsys, "run", "study.yml", *flags, "--json")[1])
    assert (answer["n_treated"], list(answer["intervals"])) == (3, ["gaussian"])


def test_a_stored_run_is_reported_and_bootstrapped_again(sales, tmp_path, capsys):
    first = json.loads(command(capsys, "run", "--data", sales, *FLAGS, "--output", "out", "--json")[1])
    assert json.loads(command(capsys, "report", "--output", "out", "--json")[1]) == first
    assert "<html" in (tmp_path / "readout.html").read_text()
    changes = ["--alpha", "0.2", "--seed", "3", "--json"]
    again = json.loads(command(capsys, "rebootstrap", "--output", "out", *changes)[1])
    assert (
        again["intervals"]
        == json.loads(command(capsys, "run", "--data", sales, *FLAGS, *changes)[1])["intervals"]
    )
    assert again["interval"]["critical_value"] < first["interval"]["critical_value"]


@pytest.mark.parametrize(
    ("argv", "words"),
    [
        (["run", "--data", "absent.csv", *FLAGS], "absent.csv"),
        (["run", *FLAGS], "There is no data"),
        (["run", "--data", "sales.csv", *FLAGS[:6]], "which units were treated"),
        (["run", "--data", "sales.csv", *FLAGS, "--outcome", "sale"], "Did you mean 'sales'"),
        (["run", "--data", "sales.csv", *FLAGS, "--alpha", "5"], "`alpha` must be"),
        (["run", "--data", "sales.csv", *FLAGS, "--replicates", "2000000000"], "past the limit"),
        (["run", "--data", "sales.csv", *FLAGS, "--intervals", "roling"], "Did you mean 'rolling'"),
        (["run", "--data", "sales.csv", *FLAGS, "--max-shfit", "3"], "Did you mean '--max-shift'"),
        (["run", "--data", "sales.csv", *FLAGS, "--treated-column", "x"], "more than one way"),
        (["run", "--data", "sales.csv", *FLAGS, "--output", "sales.csv/out"], "Cannot write to output"),
        (["run", "--data", "sales.csv", *FLAGS, "--html", "x" * 300], "Cannot write"),
        (["run", "--data", "sales.csv", *FLAGS, "--csv", "sales.csv/out"], "Cannot write"),
        (["run", "--data", "sales.csv", *FLAGS, "--csv", "foo://me:secret@localhost/out"], "me:***@"),
        (
            ["run", "--data", "sales.csv", *FLAGS, "--output", "main.results", "--engine", "local"],
            "catalog schema",
        ),
        (["report", "--output", "nowhere"], "no finished run"),
    ],
)
def test_bad_input_exits_2_with_the_cause(sales, capsys, argv, words):
    code, out, err = command(capsys, *argv)
    assert (code, out) == (2, "")
    assert words in err


def test_validate_lists_all_problems(sales, capsys):
    assert (
        "10 treated units, 20 donors and 40 periods"
        in command(capsys, "validate", "--data", sales, *FLAGS)[1]
    )
    with open(sales, "a") as file:
        file.write("store_00,2024-01-01,5,,east\nstore_01,2024-01-08,many,,east\n")
    code, out, _ = command(capsys, "validate", "--data", sales, *FLAGS, "--json")
    messages = " ".join(problem["message"] for problem in json.loads(out)["problems"])
    assert code == 2
    assert "duplicates" in messages
    assert "many" in messages


def test_a_study_is_immutable_and_checks_its_keys():
    with pytest.raises(AttributeError):
        Study().alpha = 0.1
    with pytest.raises(InputError, match="Did you mean 'max_shift'"):
        Study(maxshift=3)


def test_help_imports_nothing_heavy():
    code = (
        "import sys, backdate.cli as cli\n"
        "try: cli.main(['run', '--help'])\nexcept SystemExit: print('numpy' in sys.modules)"
    )
    _, out, _ = run_python("-c", code)
    assert "--onset-column" in out
    assert out.endswith("False\n")


def test_the_statistics_run_without_spark_mlflow_or_delta():
    code = (
        "import sys; sys.modules.update(pyspark=None, mlflow=None, deltalake=None)\n"
        "from backdate.cli import main; main(['demo'])"
    )
    assert "clears the model's own error" in " ".join(run_python("-c", code)[1].split())


def test_without_java_the_demo_says_so_and_runs_locally(tmp_path):
    pytest.importorskip("pyspark")
    no_java = {"PATH": str(tmp_path), "JAVA_HOME": ""}
    code, out, err = run_python("-m", "backdate", "demo", "--engine", "auto", "--json", env=no_java)
    assert (code, json.loads(out)["n_treated"]) == (0, 60)
    assert "Spark needs Java 17" in err


def test_a_missing_jar_is_one_sentence(tmp_path, monkeypatch):
    pytest.importorskip("pyspark")
    from backdate.runtime.delta_jars import jar_settings

    monkeypatch.setenv("BACKDATE_DELTA_JARS", str(tmp_path))
    with pytest.raises(InputError, match=r"There is no jar at .*io\.delta:delta-spark"):
        next(jar_settings())
    (tmp_path / "delta.jar").touch()
    assert list(jar_settings()) == [{"spark.jars": (tmp_path / "delta.jar").as_uri()}]


def test_csv_exports_keep_names_as_text(sales, tmp_path, capsys):
    names = {"=cmd()": "'=cmd()", " @a": "'@a", "-5": "-5", 'é "b", c\nd': 'é "b", c\nd'}
    frame = pd.read_csv(sales)
    stores = frame.dropna()["store"].unique()
    frame.replace(dict(zip(stores, names, strict=False))).to_csv(sales, index=False)
    answer = json.loads(command(capsys, "run", "--data", sales, *FLAGS, "--csv", "tables", "--json")[1])
    effects = pd.read_csv(tmp_path / "tables" / "unit_effects.csv")
    assert set(effects["unit"]) == {*names.values(), *stores[4:]}
    assert effects["gap_sum"].sum() == pytest.approx(answer["total_effect"])
