import pytest

from backdate.core.errors import InputError
from backdate.settings import Settings
from backdate.settings.study_file import read_study_file

PLAIN = "outcome: café\ntreated:\n  - NO\n  - 007\n  - 1.10\nonset: 2024-01\nmax_shift: 010\n"


def read(folder, content):
    path = folder / "spring.yml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_study_file(path)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("  ", "\t").replace(": ", ":\t").replace("\n", "\t\n"),
        PLAIN.replace(" ", "\u00a0"),
        PLAIN.replace("max_shift", "Max-Shift").replace("outcome", "OUTCOME"),
        PLAIN.replace("café", "“café”  # as in the till"),
        PLAIN.replace("\n  - NO\n  - 007\n  - 1.10", " [NO, 007, '1.10']"),
        f"---\n{PLAIN}horizon:\nexclude: null\n---\n",
    ],
)
def test_values_stay_as_typed(tmp_path, content):
    expected = Settings(
        name="spring", outcome="café", treated=("NO", "007", "1.10"), onset="2024-01", max_shift=10
    )
    assert Settings(**read(tmp_path, content)) == expected


def test_values_that_yaml_would_want_quoted(tmp_path):
    values = read(tmp_path, "time_format: %d/%m/%Y  # day first\ndecimal: ,\nname: 'null'\n")
    assert values == {"time_format": "%d/%m/%Y", "decimal": ",", "name": "null"}


@pytest.mark.parametrize(
    ("value", "anchored"),
    [
        ("sales.csv", True),
        ("sales.2024.parquet", True),
        ("../data/sales", True),
        ("results", True),
        ("on.disk", True),
        ("main.sales.weekly", False),
        ("main.`my sales`", False),
        ("/Volumes/main/x.csv", False),
        ("s3://bucket/x", False),
        ("dbfs:/x", False),
    ],
)
def test_paths_are_relative_to_the_file(tmp_path, value, anchored):
    (tmp_path / "on.disk").mkdir()
    values = read(tmp_path, f"data: {value}\nassignments: {value}\n")
    expected = str(tmp_path / value) if anchored else value
    assert values["data"] == values["assignments"] == expected


@pytest.mark.parametrize(
    ("value", "anchored"),
    [
        ("results", True),
        ("./main.delta", True),
        ("on.delta", True),
        ("main.delta", False),
        ("s3://b/x", False),
    ],
)
def test_an_output_that_could_be_a_schema_is_not_made_a_folder(tmp_path, value, anchored):
    (tmp_path / "on.delta").mkdir()
    assert read(tmp_path, f"output: {value}")["output"] == (str(tmp_path / value) if anchored else value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("unit: a\noutcom: b\nzzz: c", r"(?s)Line 2 .* Did you mean 'outcome'\?.*Line 3 .* 'zzz'"),
        ("max_shift: 1\nmax-shift: 2", "twice, on lines 1 and 2"),
        ("unit: [a, b]", "`unit` takes a single value"),
        ("treated:\n  - a: b", "plain list"),
        ("treated: &a [*a]", "plain list"),
        ("unit: a\ntreated: [b\n", "Line 3 .* not valid YAML"),
        ("unit: a\n---\nunit: b", "2 YAML documents"),
        ("", "not a study file"),
        ("unit,time,outcome\na,1,2", "use `--data`"),
        (b"\x89PNG\x01\x02", "not plain text"),
    ],
)
def test_flawed_study_files(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_missing_study_file(tmp_path):
    read(tmp_path, PLAIN)
    with pytest.raises(InputError, match=r"Did you mean 'spring\.yml'"):
        read_study_file(tmp_path / "spring.yaml")


def test_pairs_in_skip_periods_are_ranges(tmp_path):
    values = read(tmp_path, "skip_periods:\n  - [2024-12-23, 2024-12-30]\n  - 2025-03-03\n")
    assert values["skip_periods"] == ["2024-12-23..2024-12-30", "2025-03-03"]
    with pytest.raises(InputError, match=r"Line 1 .* pairs of first and last"):
        read(tmp_path, "skip_periods: [[1, 2, 3]]\n")
