import bz2
import gzip
import io
import json
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from backdate.core.errors import InputError
from backdate.reading.files import read_assignments, read_file
from backdate.settings import Settings
from tests.panel.panels import build_panel, long_panel, names, said, series

UNITS = ["007", "1.10", "NA", "São Paulo"]
DAYS = pd.date_range("2024-01-29", periods=8, freq="7D")
FRAME = long_panel(DAYS.strftime("%Y-%m-%d"), UNITS)
FRAME["outcome"] += 1000.5
CSV = FRAME.to_csv(index=False, lineterminator="\n")
WIDE = FRAME.pivot(index="unit", columns="time", values="outcome")
STUDY = {"treated": "007", "onset": "2024-03-04"}


def load(path, **options):
    settings = Settings(**STUDY | options)
    source = read_file(str(path), settings)
    return build_panel(source.frame, settings, notes=source.notes)


def load_text(folder, content, **options):
    path = folder / "panel.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load(path, **options)


def check(panel, warnings=0):
    assert [problem.severity for problem in panel.overview.problems] == ["warning"] * warnings
    assert names(panel.treated) + names(panel.donors) == UNITS
    np.testing.assert_array_equal(panel.donors.outcomes, [series(i) + 1000.5 for i in (2, 3, 4)])
    assert panel.treated.onsets.tolist() == [5]


def spelled(spelling, **options):
    return FRAME.assign(outcome=FRAME["outcome"].map(spelling)).to_csv(index=False, **options)


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


TEXTS = {
    "plain": CSV,
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "zip": zipped({"panel.csv": CSV}),
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "pipes": CSV.replace(",", "|"),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "dollars": spelled("${:,.2f}".format),
    "euros": spelled(lambda x: f"{x:,.2f} €".translate(str.maketrans(",.", ".,")), sep=";"),
    "title": 'Sales, by unit\n"Exported\non Monday"\n\n' + CSV,
    "padded title": "unit,,\n,,\n" + CSV,
    "sep line": "sep=;\n" + CSV.replace(",", ";"),
    "footer": CSV + "\nSource: finance\n",
    "empty rows": CSV.replace("\nNA", "\n\n,,\n \nNA") + ",,\n",
    "headers": CSV.replace("unit,time,outcome", " Unit ,TIME,Outcome "),
    "spaces and quotes": "\n".join(
        ", ".join(f'"{cell}"' for cell in row.split(",")) for row in CSV.splitlines()
    ),
    "trailing delimiters": CSV.replace(".5\n", ".5,\n"),
    "one trailing delimiter": CSV.replace("1101.5", "1101.5,"),
    "index column": FRAME.to_csv(),
    "multi-line notes": FRAME.assign(note='two\nlines, 12"').to_csv(index=False),
    "joined files": FRAME[:9].to_csv(index=False) + FRAME[9:].to_csv(index=False),
    "wide": WIDE.to_csv(),
    "wide, day first": WIDE.set_axis(DAYS.strftime("%d/%m/%Y"), axis=1).to_csv(sep=";", decimal=","),
    "json lines": FRAME.to_json(orient="records", lines=True) + "\n",
    "json, gzipped": gzip.compress(FRAME.to_json(orient="records", lines=True).encode()),
    "json of mixed types": FRAME.to_json(orient="records", lines=True).replace("1202.5", '"1,202.5"'),
    "json array": json.dumps(FRAME.to_dict("records"), indent=1),
}


@pytest.mark.parametrize("kind", TEXTS)
def test_text_files(tmp_path, kind):
    check(load_text(tmp_path, TEXTS[kind]))


def test_a_guessed_code_page_is_announced(tmp_path):
    panel = load_text(tmp_path, CSV.encode("cp1252"))
    check(panel, warnings=1)
    assert "read as cp1252" in said(panel, "warning")
    check(load_text(tmp_path, CSV.encode("mac_roman"), encoding="mac_roman"))
    assert "Новосибирск" in names(
        load_text(tmp_path, CSV.replace("São Paulo", "Новосибирск").encode("cp1251")).donors
    )


def test_a_foreign_byte_far_into_the_file(tmp_path):
    padded = FRAME.assign(note="x" * 50_000).to_csv(index=False)
    check(load_text(tmp_path, padded.encode("cp1252")), warnings=1)


def test_the_delimiter_hints_at_the_decimal_mark(tmp_path):
    assert load_text(tmp_path, spelled("{:,.0f}".format)).treated.outcomes[0, 0] == 1100
    german = spelled(lambda x: f"{int(x) / 1000:.3f}", sep=";")
    assert "Set `decimal`" in said(load_text(tmp_path, german), "error")
    assert load_text(tmp_path, german, decimal=",").treated.outcomes[0, 0] == 1100


def test_a_line_cut_short_is_pointed_out(tmp_path):
    panel = load_text(tmp_path, CSV.removesuffix(",1407.5\n"))
    assert "1 line with fewer cells than the header, from line 33" in said(panel, "warning")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("\ufeff \n\n", {}, "is empty"),
        ("unit,time,outcome\n", {}, "no rows"),
        ("unit,time,outcome", {}, "no rows"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), {}, "binary file"),
        (gzip.compress(CSV.encode())[:-20], {}, "cannot be read"),
        (b"PAR1 and no more", {}, "cannot be read"),
        (zipped({"a.csv": CSV, "b.csv": CSV}), {}, "zip of 2 files"),
        (zipped({"xl/other": ""}), {}, "as a workbook"),
        (CSV.replace("1101.5", "1,101.5"), {}, "Line 3 of .* has 4 cells"),
        (
            FRAME.assign(note="").to_csv(index=False).replace("1101.5", "1,101"),
            {},
            "Line 3 of .* has 5 cells",
        ),
        (CSV.replace("1101.5", '"1101.5'), {}, "Line 3 of .* opens a quote"),
        ('{"unit": 1}\n{"unit": \n', {}, "Line 2 of .* not valid JSON"),
        ('{"unit": 1}\n7\n', {}, "not JSON objects"),
        (CSV.encode().replace(b"1101.5", b"1101.5\xa0"), {}, "stray bytes, as in '007,2024-02-05"),
        ('// export\n{"unit": 1}\n', {}, "Line 1 of .* not valid JSON"),
        (CSV, {"encoding": "klingon"}, "`encoding` cannot be"),
        (CSV.encode("cp1252"), {"encoding": "utf8"}, "not valid utf-8"),
        (CSV, {"outcome": "outcomes"}, "Did you mean 'outcome'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_broken_files(tmp_path, content, options, message):
    with pytest.raises(InputError, match=message):
        load_text(tmp_path, content, **options)


def test_missing_files(tmp_path):
    with pytest.raises(InputError, match="has no files"):
        load(tmp_path)
    (tmp_path / "sales.csv").touch()
    with pytest.raises(InputError, match=r"no file .* Did you mean 'sales\.csv'"):
        load(tmp_path / "sale.csv")


def test_parquet(tmp_path):
    typed = FRAME.assign(time=pd.to_datetime(FRAME["time"]).dt.date, outcome=FRAME["outcome"].map(Decimal))
    typed.set_index("unit").to_parquet(tmp_path / "one")
    check(load(tmp_path / "one"))
    typed.to_parquet(tmp_path / "many", partition_cols=["unit"])
    (tmp_path / "many" / "_SUCCESS").touch()
    check(load(tmp_path / "many"))


def test_partition_names_keep_their_zeros(tmp_path):
    long_panel(DAYS, ["007", "010"]).to_parquet(tmp_path / "many", partition_cols=["unit"])
    assert names(load(tmp_path / "many").donors) == ["010"]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_excel(tmp_path):
    rows = [[unit, pd.Timestamp(time), outcome] for unit, time, outcome in FRAME.to_numpy()]
    rows[9][2] = "1,201.50"
    table = [["Weekly sales"], [], ["Unit", "Time", "Outcome"], *rows[:5], [], *rows[5:]]
    check(load(workbook(tmp_path / "a.xlsx", Notes=[["Read me"]], Data=table)))

    wide = [["unit", *DAYS], *WIDE.reset_index().to_numpy().tolist()]
    path = workbook(tmp_path / "b.xlsx", Old=table, New=table, Wide=wide)
    check(load(path, sheet="new"))
    check(load(path, sheet="Wide"))
    with pytest.raises(InputError, match=r"'Old', 'New'\. Set `sheet`"):
        load(path)
    with pytest.raises(InputError, match="Did you mean 'Wide'"):
        load(path, sheet="Wid")


def test_an_error_cell_in_excel_is_a_counted_gap(tmp_path):
    rows = [list(FRAME.columns), *FRAME.to_numpy().tolist()]
    rows[10][2] = "#DIV/0!"
    assert "1 donor with missing outcomes: '1.10'" in said(
        load(workbook(tmp_path / "a.xlsx", A=rows)), "warning"
    )


def test_assignments_from_a_file(tmp_path):
    path = tmp_path / "launches.csv"
    path.write_text("Launch plan\nUnit;Onset;Owner\n007;04.03.2024;x\nNA;;y\n")
    settings = Settings(assignments=path)
    panel = build_panel(FRAME, settings, read_assignments(str(path), settings).frame)
    check(panel, warnings=1)
    assert "column 'Owner' went unused" in said(panel, "warning")


def test_other_columns_of_a_wide_table_are_named(tmp_path):
    panel = load_text(tmp_path, WIDE.assign(Total=1).to_csv())
    check(panel, warnings=1)
    assert "Ignored 1 other column: 'Total'" in said(panel, "warning")


def test_public_panel_with_gaps(public_data):
    panel = build_panel(
        read_file(str(public_data / "panels/aus_retail_monthly.csv.gz"), Settings()).frame, Settings()
    )
    assert panel.donors.outcomes.shape == (152 - 19, 441)
    assert "Left out 19 donors" in said(panel, "warning")


@pytest.mark.parametrize(
    ("delimiter", "texts", "values"),
    [
        (",", ["1.234", "2.500"], [1.234, 2.5]),
        (",", ['"1,234"', "987"], [1234, 987]),
        (",", ['"1,5"', "987"], [1.5, 987]),
        (",", ["1.234", "1.234.567"], [1234, 1234567]),
        (";", ["1,234", "0,5"], [1.234, 0.5]),
        (";", ["1.234", "0,5"], [1234, 0.5]),
        ("\t", ["1e3", "0.25"], [1000, 0.25]),
        (",", ["1.234", "987"], None),
        (",", ["1.234 €", "2.500 €"], None),
        (";", ["1,234", "987"], None),
        ("\t", ["1,234", "2,500"], None),
    ],
)
def test_three_digits_after_a_mark(tmp_path, delimiter, texts, values):
    rows = [("unit", "time", "outcome"), ("a", "1", texts[0]), ("a", "2", texts[1])]
    panel = load_text(tmp_path, "\n".join(map(delimiter.join, rows)), treated=None, onset=None)
    if values:
        assert (panel.donors.outcomes.tolist(), panel.overview.problems) == ([values], ())
    else:
        assert "Set `decimal`" in said(panel, "error")


def test_an_ambiguous_number_does_not_hide_other_errors(tmp_path):
    panel = load_text(tmp_path, "unit;time;outcome\na;1;1,234\na;1;5\n", treated=None, onset=None)
    assert [error[:9] for error in said(panel, "error").splitlines()] == ["Column 'o", "Duplicate"]


def test_rows_with_another_delimiter_are_not_taken_for_remarks(tmp_path):
    panel = load_text(tmp_path, CSV + "late;2024-01-29;5\n")
    assert "1 line with fewer cells than the header, from line 34" in said(panel, "warning")


def test_a_wide_table_loses_no_period_it_cannot_read(tmp_path):
    months = [*pd.date_range("2024-03-01", periods=7, freq="MS").strftime("%b %Y"), "Oxt 2024"]
    panel = load_text(tmp_path, WIDE.set_axis(months, axis=1).to_csv(), onset="2024-08")
    assert "cannot be read like the others: 'Oxt 2024'" in said(panel, "error")


def test_a_json_key_that_first_appears_far_down(tmp_path):
    rows = long_panel(range(60), "abc").to_dict("records")
    rows[-1]["launch"] = 50
    panel = load_text(
        tmp_path, "\n".join(map(json.dumps, rows)), treated=None, onset=None, onset_column="launch"
    )
    assert (names(panel.treated), panel.treated.onsets.tolist()) == (["c"], [50])


def test_parquet_keeps_long_ids_and_exact_decimals(tmp_path):
    ids = pa.array([2**60 + 1, 2**60 + 2, None])
    outcomes = pa.array([Decimal("300.1"), Decimal("0.7"), None], pa.decimal128(20, 4))
    pq.write_table(pa.table({"unit": ids, "time": [1, 1, 1], "outcome": outcomes}), tmp_path / "a")
    donors = load(tmp_path / "a", treated=None, onset=None).donors
    assert (names(donors), donors.outcomes.tolist()) == ([str(2**60 + 1), str(2**60 + 2)], [[300.1], [0.7]])


def test_panel_and_assignments_in_one_workbook(tmp_path):
    table = [list(FRAME.columns), *FRAME.to_numpy().tolist()]
    path = str(workbook(tmp_path / "a.xlsx", Sales=table, Launches=[["unit", "onset"], ["007", 45355]]))
    settings = Settings(assignments=path)
    check(build_panel(read_file(path, settings).frame, settings, read_assignments(path, settings).frame))
