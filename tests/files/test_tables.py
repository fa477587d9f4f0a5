import re
import zipfile
from datetime import datetime

import openpyxl
import pandas as pd
import pytest
from files_support import DATA, edited, refusal

import rpd
from rpd.files.tables.table import read_table

GRID = DATA / "fjord.m"
TABLE = (DATA / "fjord-units.csv").read_text(encoding="utf-8")
NORDIC = TABLE.replace(",", ";").replace(".", ",")


def units_with(table):
    return rpd.load_case(GRID, units=table).units


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return book


def test_filled_cells_change_and_empty_ones_stay():
    before = rpd.load_case(GRID)
    expected = (
        before.with_unit("G10-1", kind="round-rotor", owner="Älvkraft", rating_mva=1250.5)
        .with_unit("G10-1", xd_pu=1.85, eq_max_pu=2.6, droop_pct=4.5)
        .with_unit("G20-2", kind="wind", owner="Sør Energi", rating_mva=60, participates=False)
        .with_unit("G40-1", owner="Blåfjell", droop_pct=0)
    )
    assert rpd.load_case(before, units=DATA / "fjord-units.csv") == expected


@pytest.mark.parametrize(
    "content",
    [
        NORDIC.replace("\n", "\r\n").encode("cp1252"),
        NORDIC.replace("1250", "1\u00a0250").replace("eq_max_pu", "E_q,max").encode("utf-8-sig"),
        TABLE.replace(",", "\t").encode("utf-16"),
        ("Units, by owner\n\n" + TABLE.replace("\n", ",\n,,\n")).encode(),
        TABLE.replace("name,kind", "UNIT , Type").replace("round-rotor", "Round Rotor").encode(),
        TABLE.replace("4.5", "4.5 %").replace("1250.5", '"1,250.5"').encode("mac_roman"),
    ],
    ids=["windows", "grouped", "utf-16", "title", "spelling", "mac"],
)
def test_other_ways_to_save_it(tmp_path, content):
    (tmp_path / "units.csv").write_bytes(content)
    assert units_with(tmp_path / "units.csv") == units_with(DATA / "fjord-units.csv")


def test_a_dataframe_and_a_workbook(tmp_path):
    frame = pd.read_csv(DATA / "fjord-units.csv")
    frame.to_excel(tmp_path / "units.xlsx", index=False, startrow=2, startcol=1)
    for table in (frame, frame.set_index("name"), tmp_path / "units.xlsx"):
        assert units_with(table) == units_with(DATA / "fjord-units.csv")


def test_a_cell_shown_as_4_percent_is_4(tmp_path):
    book = workbook(tmp_path / "units.xlsx", [["name", "droop"], ["G10-1", 0.04]])
    book.active["B2"].number_format = "0%"
    book.save(tmp_path / "units.xlsx")
    assert units_with(tmp_path / "units.xlsx")[0].droop_pct == 4


def test_a_formula_without_a_result_is_not_an_empty_cell(tmp_path):
    workbook(tmp_path / "units.xlsx", [["name", "rating"], ["G10-1", "=2*50"]])
    assert "cell B2 has no stored result" in str(refusal(GRID, units=tmp_path / "units.xlsx"))


def test_all_faults_come_at_once(tmp_path):
    faults = [("x_d", "colour"), ("2.6", "NaN"), ("G20-2", "G20-3"), ("G40-1", "G10-1")]
    problems = refusal(GRID, units=edited(tmp_path, "fjord-units.csv", *faults)).problems
    assert [problem.partition(";")[0] for problem in problems] == [
        "unknown column 'colour'",
        "line 2, column 'eq_max_pu': 'NaN' is not a finite number",
        "line 3: fjord has no unit 'G20-3' (did you mean 'G20-2'?)",
        "line 4: 'G10-1' is also on line 2",
    ]


def test_faults_of_shape_and_of_each_cell_come_together(tmp_path):
    (tmp_path / "units.csv").write_text("name,x_d,droop\nG10-1,-2,lots\nG20-2,2\nG9,2,4,5\n")
    problems = refusal(GRID, units=tmp_path / "units.csv").problems
    assert sorted(problem.partition(";")[0] for problem in problems) == [
        "line 2, column 'droop': 'lots' is not a finite number",
        "line 2: unit 'G10-1': xd_pu is -2.0",
        "line 3 has 2 of 3 cells",
        "line 4 has a value under no heading",
        "line 4: fjord has no unit 'G9'",
    ]


def with_column(heading, cell):
    return pd.read_csv(DATA / "fjord-units.csv").assign(**{heading: cell})


@pytest.mark.parametrize(
    ("heading", "cell"),
    [("Remarks", "checked"), ("Power station", "Foss 2"), ("Note: year", 1974), ("Spare", None)],
)
def test_a_column_of_remarks_is_noted(heading, cell):
    case = rpd.load_case(GRID, units=with_column(heading, cell))
    assert case.units == units_with(DATA / "fjord-units.csv")
    assert case.notes[-1] == f"These columns of the unit table are taken as remarks: {heading}."


def test_columns_of_remarks_may_share_a_heading(tmp_path):
    (tmp_path / "units.csv").write_text("name,Comment,droop,comment\nG10-1,new,4,checked\n")
    notes = rpd.load_case(GRID, units=tmp_path / "units.csv").notes
    assert notes[-1].endswith("remarks: Comment, comment (4).")


@pytest.mark.parametrize(
    ("heading", "cell", "guess"),
    [
        ("onwer", "Kraft", " (did you mean 'owner'?)"),
        ("Owner of the plant", "Kraft", " (did you mean 'owner'?)"),
        ("Ratng", None, " (did you mean 'rating_mva'?)"),
        ("Q limit", "12,5", ""),
        ("Sells", "no", ""),
        ("Machine", "Round rotor", ""),
    ],
)
def test_a_column_that_was_meant_to_count_is_no_remark(heading, cell, guess):
    problem = refusal(GRID, units=with_column(heading, cell)).problems[0]
    assert problem.startswith(f"unknown column {heading!r}{guess};")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name;rating\nG10-1;1,250\n", "'1,250' may have a decimal mark or a thousands separator"),
        ("name;x_d;E_q,max\nG10-1;2,23;2.872\n", "'2.872' may have a decimal mark"),
        ("name,x_d\nG10-1,2,23\n", "line 2 has a value under no heading"),
        ("name,x_d,droop\nG10-1,2.2", "line 2 has 2 of 3 cells"),
        ("name,x_d,X_D\nG10-1,2,2\n", "2 columns are headed 'x_d'"),
        ("name,x_d,xd_pu\nG10-1,2,2\n", "both give xd_pu"),
        ("name,x_d\nG10-1,-2\n", "line 2: unit 'G10-1': xd_pu is -2.0"),
        ("name,kind\nG10-1,round-rotor\n", "needs rating_mva"),
        ("name,participates\nG10-1,maybe\n", "neither yes nor no"),
        ('name,owner\nG10-1,"Nord\nG20-1,a\nG20-2,b\n', "line 2: a quote runs on"),
        ("G10-1,wind\n", "no column is headed 'name'"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, text, message):
    (tmp_path / "units.csv").write_text(text)
    assert message in str(refusal(GRID, units=tmp_path / "units.csv"))


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        ("1,250;0,5", [1.25, 0.5]),
        ("1.250;0.5", [1.25, 0.5]),
        ("1.250;2.500,5", [1250, 2500.5]),
        ("−1 250;1,5e3", [-1250, 1500]),
    ],
)
def test_clear_numbers_settle_the_unclear_ones(tmp_path, cells, numbers):
    (tmp_path / "day.csv").write_text(f"time;a;b\n01.02.2026;{cells}\n", encoding="utf-8")
    table = read_table(tmp_path / "day.csv", ["time"])
    assert [table.number(cell) for cell in table.rows[0].cells[1:]] == numbers


def test_times_stay_times(tmp_path):
    noon = datetime(2026, 1, 1, 12)
    workbook(tmp_path / "day.xlsx", [["Schedule"], ["Time", "load"], [], [noon, 5]])
    assert read_table(tmp_path / "day.xlsx", ["time"]).rows == [(4, [noon, 5])]
    frame = pd.DataFrame({"load": [5]}, index=pd.DatetimeIndex([noon]))
    assert read_table(frame, ["time"]).rows == [(1, [noon, 5])]


def test_a_no_break_space_makes_no_second_owner():
    table = pd.DataFrame({"name": ["G3000-1", "G3000-2"], "owner": ["Kraft AS", "Kraft\u00a0AS"]})
    assert {unit.owner for unit in rpd.load_case("nordic44", units=table).units[:2]} == {"Kraft AS"}


def with_formula(path, cell, calculation, sheet=1):
    """A workbook as other programs write it: `cell` is the XML of B2, after its name."""
    book = workbook(path, [["name", "rating"], ["G10-1", 100]])
    book.create_sheet("Remarks")["B2"] = 100
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    name = f"xl/worksheets/sheet{sheet}.xml"
    parts[name] = re.sub(r'<c r="B2".*?</c>', f'<c r="B2"{cell}</c>', parts[name])
    parts["xl/workbook.xml"] = parts["xl/workbook.xml"].replace('fullCalcOnLoad="1"', calculation)
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return path


@pytest.mark.parametrize(
    ("cell", "calculation"),
    [
        ("><f>800/11.5</f><v>0</v>", 'fullCalcOnLoad="1"'),
        (' t="str"><f>800/11.5</f><v></v>', 'fullCalcOnLoad="true"'),
        ('><f t="array" ref="B2">SUM(1)</f><v/>', ""),
        ('><f t="shared" si="0"/>', ""),
    ],
)
def test_a_formula_that_was_never_calculated_is_refused(tmp_path, cell, calculation):
    with pytest.raises(rpd.InputError, match="cell B2 has no stored result"):
        read_table(with_formula(tmp_path / "units.xlsx", cell, calculation), ["name"])


@pytest.mark.parametrize(
    ("cell", "calculation", "sheet", "value"),
    [
        ("><f>1-1</f><v>0</v>", "", 1, 0),
        (' t="str"><f>""</f><v></v>', "", 1, None),
        ("><f>1/2</f><v>0.5</v>", 'fullCalcOnLoad="1"', 1, 0.5),
        ("><f>1/2</f><v>0</v>", 'fullCalcOnLoad="1"', 2, 100),
    ],
)
def test_results_and_other_sheets_are_no_fault(tmp_path, cell, calculation, sheet, value):
    path = with_formula(tmp_path / "units.xlsx", cell, calculation, sheet)
    assert read_table(path, ["name"]).rows[0].cells[1] == value


def test_too_many_columns_are_refused(tmp_path):
    headings = ["name", *map(str, range(200_000))]
    (tmp_path / "wide.csv").write_text(",".join(headings) + "\n" + ",".join(headings[::-1]))
    for source in (tmp_path / "wide.csv", pd.DataFrame([range(200_001)], columns=headings)):
        with pytest.raises(rpd.InputError, match="limit of 50,000 columns"):
            read_table(source, ["name"])
