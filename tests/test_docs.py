"""Runs the snippets and `rpd` commands of the README and the manual, and checks their links."""

import contextlib
import io
import re
import shlex
import shutil
from dataclasses import fields
from pathlib import Path

import pytest

import rpd
from rpd.case.elements import TABLES
from rpd.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
by_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def tokens(text):
    """Words and numbers. Other processors round differently, so the numbers need only be close."""
    found = re.findall(r"(\d+\.?\d*)|([^\d\s]+)", text)
    return [word or float(number) for number, word in found]


def printed_by(language, code, namespace):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        if language == "python":
            exec(code, namespace)
        # A cluster has tests of its own.
        elif language == "sh" and "--scheduler" not in code:
            for command in re.findall(
                r"(?:^|bin/)rpd (.*)", code.replace("\\\n", ""), re.MULTILINE
            ):
                assert main(shlex.split(command)) == 0, command
    return output.getvalue()


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any("rpd" in code for _, code in blocks(page))],
    ids=lambda page: page.name,
)
def test_snippets_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "tests/data/fjord.raw", "grid.raw")
    if (examples := ROOT / "docs/examples").is_dir():
        shutil.copytree(examples, ".", dirs_exist_ok=True)
    unit = rpd.load_case("grid.raw").units[0].name
    Path("units.csv").write_text(f"name,owner\n{unit},Company A\n", "utf-8")
    namespace, printed = {}, ""
    for language, code in blocks(page):
        if language == "text":
            shown = [it if type(it) is str else pytest.approx(it, rel=1e-3) for it in tokens(code)]
            assert tokens(printed)[: len(shown)] == shown
        printed = printed_by(language, code, namespace)


@by_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        file = page.parent / target if target else page
        assert file.is_file(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", it.lower()).replace(" ", "-") for it in headings
            ]


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("settings.md", [field.name for field in fields(rpd.Settings)]),
        ("results.md", [field.name for field in fields(rpd.Result)]),
        ("library.md", rpd.__all__),
        ("formats.md", [field.name for kind in TABLES.values() for field in fields(kind)]),
    ],
)
def test_every_public_name_is_documented(page, names):
    text = (ROOT / "docs" / page).read_text("utf-8")
    assert [name for name in names if f"`{name}`" not in text] == []
