import pytest

from backdate import InputError, Study, load_run
from backdate.core.locations import as_output, is_catalog_name


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sales.parquet").touch()
    (tmp_path / "old.delta").mkdir()


@pytest.mark.parametrize("name", ["sales.cvs", "costs.xslx", "sales.parqet", "costs.csv", "old.delta"])
def test_a_file_is_no_table_even_when_mistyped(name):
    assert not is_catalog_name(name)


@pytest.mark.parametrize("name", ["sales.weekly", "main.svc", "main.sales.tvs", "sales.`cvs`"])
def test_a_table_is_no_file(name):
    assert is_catalog_name(name)


def test_a_mistyped_ending_gets_the_files_name():
    with pytest.raises(InputError, match=r"no file sales\.parqet.*'sales\.parquet'"):
        Study(onset_column="onset").fit("sales.parqet")


@pytest.mark.parametrize("schema", ["delta", "json", "csv"])
def test_a_schema_with_the_name_of_an_ending_never_becomes_a_folder(schema, monkeypatch):
    with pytest.raises(InputError, match=rf"write \./main\.{schema}\. For a schema"):
        load_run(f"main.{schema}")
    assert as_output(f"main.{schema}", on_spark=True) == f"main.`{schema}`"
    assert as_output(f"./main.{schema}") == f"./main.{schema}"
    monkeypatch.setenv("DATABRICKS_RUNTIME_VERSION", "17.3")
    assert as_output(f"main.{schema}") == f"main.`{schema}`"


def test_a_folder_that_exists_stays_a_folder():
    assert as_output("old.delta", on_spark=True) == "old.delta"


def test_an_output_with_a_query_is_refused():
    with pytest.raises(InputError, match="has a query") as caught:
        as_output("store://bucket/results?sig=hush")
    assert "hush" not in str(caught.value)
