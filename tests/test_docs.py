"""The manual's examples run, its links lead somewhere, and its reference pages are complete."""

import re
from dataclasses import fields
from pathlib import Path

import pytest

from backdate import Study
from backdate.cli import COMMANDS
from backdate.results.schemas import SCHEMAS

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def text_of(name):
    return PAGES[name].read_text(encoding="utf-8")


def examples(name):
    """Each Python block that is not marked otherwise, with the output that the page shows right after it."""
    pattern = r"(<!-- not run[^\n]*\n+)?```python\n(.*?)```(?:\n+```text\n(.*?)```)?"
    return [(code, shown) for marked, code, shown in re.findall(pattern, text_of(name), re.S) if not marked]


@pytest.mark.parametrize("name", [name for name in PAGES if examples(name)])
def test_examples_run_and_print_what_the_page_shows(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scope = {}
    for code, shown in examples(name):
        exec(compile(code, name, "exec"), scope)
        printed = " ".join(capsys.readouterr().out.split())
        for part in shown.split("..."):
            assert " ".join(part.split()) in printed


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_to_a_file_and_a_heading(name):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(name)):
        path = PAGES[name].parent / target if target else PAGES[name]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_the_readme_lists_every_page():
    assert [name for name in PAGES if f"(docs/{name})" not in text_of("README.md")] == ["README.md"]


def test_every_setting_and_command_is_documented():
    names = [spec.name for spec in fields(Study)] + [f"backdate {name}" for name in COMMANDS]
    assert not [name for name in names if f"`{name}`" not in text_of("settings.md")]


@pytest.mark.parametrize("table", SCHEMAS)
def test_every_column_is_documented(table):
    section = text_of("tables.md").split(f"### `{table}`")[1].split("\n#")[0]
    assert not [name for name in SCHEMAS[table].names[2:] if f"`{name}`" not in section]


def test_the_study_file_of_the_settings_page_loads(tmp_path):
    (tmp_path / "spring.yml").write_text(re.search(r"```yaml\n(.*?)```", text_of("settings.md"), re.S)[1])
    study = Study.from_yaml(tmp_path / "spring.yml")
    assert (study.name, study.data) == ("spring", str(tmp_path / "sales.csv"))
