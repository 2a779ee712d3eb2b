import pytest

from backdate.core.masking import is_masked, without_password

MASKED = {
    "postgresql://me:hush@db/runs": "postgresql://me:***@db/runs",
    "postgresql://me:hu/sh@db:5432/runs": "postgresql://me:***@db:5432/runs",
    "mysql+pymysql://me@corp.com:h@u s?h#@db/runs": "mysql+pymysql://me@corp.com:***@db/runs",
    "https://:hush@host/x": "https://:***@host/x",
    "https://hush@host/x": "https://***@host/x",
    "postgresql://db/runs?user=me&password=hu;sh": "postgresql://db/runs?user=me&password=***",
    "https://host/x.csv?sv=2024&sig=hu%2Fsh%3D&sp=r": "https://host/x.csv?sv=2024&sig=***&sp=r",
    "http://host:5000/?user=me@corp.com&access_token=hush": "http://host:5000/?user=me@corp.com&access_token=***",
    "https://host/x?X-Amz-Credential=hush&X-Amz-Signature=hush": (
        "https://host/x?X-Amz-Credential=***&X-Amz-Signature=***"
    ),
    "jdbc:sqlserver://db;Password={hu;sh};user=me": "jdbc:sqlserver://db;Password=***;user=me",
    "mssql+pyodbc:///?odbc_connect=PWD%3Dhush": "mssql+pyodbc:///?odbc_connect=***",
    "file:///data/x.csv?apiKey=hush": "file:///data/x.csv?apiKey=***",
}


@pytest.mark.parametrize(("uri", "masked"), MASKED.items())
def test_a_secret_is_masked_alone_and_in_a_sentence(uri, masked):
    assert without_password(uri) == without_password(masked) == masked
    sentence = "Cannot read {!r}: write to me@corp.com, or see {!r}."
    assert without_password(sentence.format(uri, uri)) == sentence.format(masked, masked)
    assert is_masked(masked)
    assert not is_masked(uri)


@pytest.mark.parametrize(
    "text",
    [
        "abfss://container@account.example/sales",
        "http://host:5000/path?design=a&assigned=b",
        "file:///data/a:b@c/***.csv",
        "sqlite:////data/mlflow.db",
        "why?key=***",
        "See http://host:5000, or write to me@corp.com.",
    ],
)
def test_other_text_stays(text):
    assert without_password(text) == text
    assert not is_masked(text)


def test_an_unquoted_uri_ends_before_the_punctuation():
    assert (
        without_password("At http://host/?token=hush: it is down.")
        == "At http://host/?token=***: it is down."
    )


def test_the_pieces_that_another_library_quotes_are_masked():
    said = without_password("invalid port 'hu%21' in /ssh", "mysql://me:hu%21/ssh@db/runs")
    assert said == "invalid port '***' in /***"
