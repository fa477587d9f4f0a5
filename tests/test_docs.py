"""Runs the snippets and commands of the README and the manual, and checks their links and names."""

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
from rpd.findings import WARNING_KINDS

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "docs/examples"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def tokens(text):
    found = re.findall(r"(\d{1,3}(?:,\d{3})+\.\d+|\d+\.?\d*)|([^\d\s,]+)", text)
    return [word or float(number.replace(",", "")) for number, word in found]


def assert_shows(shown, printed):
    """A page shows excerpts, parted by "...". Other processors round differently."""
    rest = tokens(printed)
    for excerpt in shown.split("\n...\n"):
        wanted = [it if type(it) is str else pytest.approx(it, rel=1e-3) for it in tokens(excerpt)]
        ends = [k for k in range(len(wanted), len(rest) + 1) if rest[k - len(wanted) : k] == wanted]
        assert ends, f"The page shows:\n{excerpt}\nbut this is printed:\n{printed}"
        rest = rest[ends[0] :]


def printed_by(language, code, namespace):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        if language == "python":
            exec(code, namespace)
        elif language == "json":
            Path("shown.json").write_text(code, "utf-8")
            assert main(["check", "shown.json"]) == 0
        elif language == "sh":
            commands = re.findall(r"(?:^|bin/)(rpd|cat) (.*)", code.replace("\\\n", ""), re.M)
            for program, arguments in commands:
                if program == "cat":
                    print(Path(*shlex.split(arguments)).read_text("utf-8-sig"))
                else:
                    assert main(shlex.split(arguments)) == 0, arguments
    return output.getvalue()


@pytest.mark.parametrize(
    "page",
    # The others' blocks are diagrams and the benchmarks' commands.
    [page for page in PAGES if any("import rpd" in code for _, code in blocks(page))],
    ids=lambda page: page.name,
)
def test_snippets_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "tests/data/fjord.raw", "grid.raw")
    shutil.copytree(EXAMPLES, ".", dirs_exist_ok=True)
    namespace, printed = {}, ""
    for language, code in blocks(page):
        if language == "text":
            assert_shows(code, printed)
        printed = printed_by(language, code, namespace)


def test_the_tables_that_are_shown_can_be_read(tmp_path):
    assert (
        dict(blocks(ROOT / "docs/start.md"))["csv"] == (EXAMPLES / "valley-units.csv").read_text()
    )
    (outages := tmp_path / "outages.csv").write_text(dict(blocks(ROOT / "docs/options.md"))["csv"])
    result = rpd.predispatch(rpd.load_case("nordic44"), paper=True, price=1, outages=outages)
    assert sorted(result.studies["outages"].table.kind) == ["group", "unit"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        file = page.parent / target if target else page
        assert file.is_file(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", it.lower()).replace(" ", "-") for it in headings
            ]


def undocumented(page, names):
    text = (ROOT / "docs" / page).read_text("utf-8")
    return [name for name in names if f"`{name}`" not in text]


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("results.md", [field.name for field in fields(rpd.Result)]),
        ("results.md", WARNING_KINDS),
        ("library.md", rpd.__all__),
        ("grids.md", [field.name for kind in TABLES.values() for field in fields(kind)]),
    ],
)
def test_every_public_name_is_documented(page, names):
    assert undocumented(page, names) == []


def test_every_key_and_column_of_a_result_is_documented():
    result = rpd.predispatch(rpd.load_case(EXAMPLES / "valley.raw"))
    tables = "curve", "setpoints", "reserves", "buses", "branches", "binding", "instructions"
    for name in ("money", "search", "replay", *tables):
        assert undocumented("results.md", getattr(result, name)) == []
    outages = result.studies["outages"]
    assert undocumented("options.md", [*outages.numbers, *outages.table]) == []
