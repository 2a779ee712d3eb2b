"""The examples of the manual and the docstrings run, links lead somewhere, and the reference is complete."""

import doctest
import inspect
import os
import re
import subprocess
import sys
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import pytest

import backdate
from backdate import Study
from backdate.cli import COMMANDS
from backdate.results.schemas import SCHEMAS

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [*ROOT.glob("*.md"), *sorted(ROOT.glob("docs/**/*.md"))]}
SOURCES = sorted(path for path in (ROOT / "src").rglob("*.py") if ">>> " in path.read_text(encoding="utf-8"))


def text_of(name):
    return PAGES[name].read_text(encoding="utf-8")


def examples(name):
    """Each block that is not marked otherwise, with the output shown right after it. Tutorials run shell too."""
    languages = "python|yaml|sh" if PAGES[name].parent.name == "tutorials" else "python"
    pattern = rf"(?:<!-- ([^\n]*) -->\n+)?```({languages})\n(.*?)```(?:\n+```text\n(.*?)```)?"
    return [block for block in re.findall(pattern, text_of(name), re.S) if not block[0].startswith("not run")]


def runnable_pages():
    for name in filter(examples, PAGES):
        needs_spark = any(mark == "needs Spark" for mark, *_ in examples(name))
        yield pytest.param(name, needs_spark, marks=[pytest.mark.spark] * needs_spark, id=name)


@pytest.mark.parametrize(("name", "needs_spark"), list(runnable_pages()))
def test_examples_run_and_print_what_the_page_shows(
    name, needs_spark, request, tmp_path, monkeypatch, capsys
):
    if needs_spark:
        request.getfixturevalue("spark")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    scope = {}
    for _, language, code, shown in examples(name):
        if language == "yaml":
            Path(re.match(r"# (\S+)", code)[1]).write_text(code)
        elif language == "sh":
            subprocess.run(["sh", "-ec", code], check=True)
        else:
            exec(compile(code, name, "exec"), scope)
        printed = " ".join(capsys.readouterr().out.split())
        for part in shown.split("..."):
            assert " ".join(part.split()) in printed


@pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.stem)
def test_docstring_examples_run(source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = import_module(".".join(source.relative_to(ROOT / "src").with_suffix("").parts))
    failed, tried = doctest.testmod(module, optionflags=doctest.ELLIPSIS)
    assert not failed
    assert tried or "doctest: +SKIP" in source.read_text(encoding="utf-8")


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_to_a_file_and_a_heading(name):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(name)):
        path = PAGES[name].parent / target if target else PAGES[name]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_the_readme_lists_every_page():
    paths = [page.relative_to(ROOT).as_posix() for page in PAGES.values()]
    assert [path for path in paths if f"({path})" not in text_of("README.md")] == ["README.md"]


def test_every_setting_and_command_is_documented():
    names = [spec.name for spec in fields(Study)] + [f"backdate {name}" for name in COMMANDS]
    assert not [name for name in names if f"`{name}`" not in text_of("settings.md")]


def test_help_and_completion_show_the_real_settings():
    names = [spec.name for spec in fields(Study)]
    assert list(inspect.signature(Study).parameters) == names
    assert not [name for name in names if f"\n    {name}: " not in inspect.getdoc(Study)]


def test_the_api_page_has_every_export():
    assert not [name for name in backdate.__all__ if f"::: backdate.{name}\n" not in text_of("api.md")]


@pytest.mark.parametrize("table", SCHEMAS)
def test_every_column_is_documented(table):
    section = text_of("tables.md").split(f"### `{table}`")[1].split("\n#")[0]
    assert not [name for name in SCHEMAS[table].names[2:] if f"`{name}`" not in section]


def test_the_study_file_of_the_settings_page_loads(tmp_path):
    (tmp_path / "spring.yml").write_text(re.search(r"```yaml\n(.*?)```", text_of("settings.md"), re.S)[1])
    study = Study.from_yaml(tmp_path / "spring.yml")
    assert (study.name, study.data) == ("spring", str(tmp_path / "sales.csv"))
