"""RAWX files, which must give what the same records give in a RAW file."""

import json

import pytest
from files_support import DATA, load_text, losses, named, powsybl_losses, refusal, unlabelled
from raw_revisions import raw_text

import rpd


def table(fields, *rows):
    return {"fields": fields.split(), "data": list(rows)}


def rawx(folder, name="grid.rawx", **tables):
    """A grid of three buses, with its columns in an order of their own, and some left out."""
    network = {
        "caseid": {"fields": ["sbase", "rev", "nxfrat", "basfrq"], "data": [100, 35, 1, 50]},
        "bus": table("ibus baskv ide vm", [1, 220, 3, 1.02], [2, 132, 1, None], [3, 132, 2, None]),
        "load": table("ibus ql pl", [2, 50, 150]),
        "fixshunt": table("ibus gl bl", [2, 0.5, 8]),
        "generator": table(
            "ibus pg qt qb vs mbase pt pb",
            [1, 100, 200, -200, 1.02, 250, 400, 0],
            [3, 50, 200, -200, 1.02, 250, 400, 0],
        ),
        "acline": table(
            "ibus jbus rpu xpu bpu rate1 rate2 rate3", [2, 3, 0.02, 0.08, 0.02, 300, 330, 360]
        ),
        "transformer": table(
            "ibus jbus r1_2 x1_2 windv1 wdg1rate1 wdg1rate2 wdg1rate3 cod1 cont1 vma1 vmi1 ntp1",
            [1, 2, 0.003, 0.1, 1.01, 300, 330, 360, 1, 2, 1.03, 1.01, 17],
        ),
        "swshunt": table("ibus vswhi vswlo binit n1 b1", [2, 1.05, 0.95, 10, 2, 10]),
    }
    (folder / name).write_text(json.dumps({"network": network | tables}), encoding="utf-8")
    return folder / name


SAME = {
    "plain": ({}, {}),
    "two-terminal": (
        {
            "twotermdc": table(
                "name mdc rdc setvl vschd ipr nbr anmnr xcr ipi nbi anmni xci",
                ["DC", 1, 1, 60, 500, 1, 2, 15, 4, 3, 1, 18, 5],
            )
        },
        {"TWO-TERMINAL DC": "'DC',1,1,60,500\n1,2,90,15,0,4\n3,1,90,18,0,5"},
    ),
    "vsc": (
        {
            "vscdc": table(
                "name rdc ibus1 type1 mode1 dcset1 ibus2 type2 mode2 dcset2 acset2 aloss2",
                ["V", 5, 1, 1, 2, 200, 2, 2, 2, 40, 0.8, 100],
            )
        },
        {"VSC DC LINE": "'V',1,5\n1,1,2,200\n2,2,2,40,0.8,100"},
    ),
    "facts": (
        {"facts": table("name ibus jbus mode pdes", ["F", 2, 3, 1, 5])},
        {"FACTS DEVICE": "'F',2,3,1,5"},
    ),
    "induction": (
        {"indmach": table("ibus imid pset", [2, "M", 4.5])},
        {"INDUCTION MACHINE": "2,'M',1,1,2,1,1,1,1,1,5,20,2,4.5"},
    ),
    "switch": (
        {"sysswd": table("ibus jbus xpu stat", [2, 3, 0.01, 0])},
        {"SYSTEM SWITCHING DEVICE": "2,3,'1',0.01" + ",0" * 13},
    ),
    "names": (
        {"area": table("iarea arname", [1, "KING'S"]), "owner": table("iowner owname", [1, "A"])},
        {"AREA": "1,0,0,0,'KING''S'", "OWNER": "1,'A'"},
    ),
    "correction": (
        {
            "transformer": table("ibus jbus x1_2 tab1", [1, 2, 0.1, 7]),
            "impcor": table("itable tap refact imfact", [7, 0.9, 2, 0], [7, 1.3, 4, 1]),
        },
        {
            "TRANSFORMER": "1,2\n0,0.1\n1" + "," * 23 + "7\n1",
            "IMPEDANCE CORRECTION": "7,0.9,2,0\n1.3,4,1\n0,0,0",
        },
    ),
    "substation": (
        {
            "subnode": table("isub inode ibus", [1, 1, 2], [1, 2, 2]),
            "subswd": table("isub inode jnode stat", [1, 1, 2, 0]),
            "subterm": table("isub inode ibus", [1, 1, 2], [1, 2, 2]),
        },
        {"SUBSTATION": "1\n1,'A',2\n2,'B',2\n0\n1,2,'1','CB',2,0\n0\n2,1\n2,2\n0"},
    ),
}


@pytest.mark.parametrize(("tables", "sections"), SAME.values(), ids=SAME)
def test_rawx_and_raw_agree(tmp_path, tables, sections):
    case = rpd.load_case(rawx(tmp_path, **tables))
    assert unlabelled(case) == unlabelled(
        load_text(tmp_path / "grid.raw", raw_text(35, **sections))
    )
    assert (case == rpd.load_case(rawx(tmp_path))) == (not tables)


def test_converters_draw_reactive_power(tmp_path):
    case = rpd.load_case(rawx(tmp_path, "grid.json", **SAME["two-terminal"][0]))
    assert named(case.loads)["DC1-3-1-from"].q_mvar > 60 * 0.26  # tan(15°), before commutation


def test_the_files_of_two_other_programs_give_powsybls_losses(tmp_path):
    path = DATA / "fjord.rawx"  # fjord.raw, as powerio 0.11 writes it
    assert losses(rpd.load_case(path)) == pytest.approx(powsybl_losses(path), abs=1e-5)
    pytest.importorskip("pypowsybl").network.load(str(path)).save(tmp_path / "again", "PSS/E")
    again = rpd.load_case(tmp_path / "again.rawx")
    assert losses(again) == pytest.approx(powsybl_losses(DATA / "fjord.raw"), abs=1e-5)


def test_a_table_that_is_left_out_is_named(tmp_path):
    path = rawx(tmp_path, widget=table("ibus", [2]), zone=table("izone", [1]))
    assert rpd.load_case(path).notes == ("Tables that rpd does not know are left out: widget.",)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"load": table("ibus pl", [2, "x"])}, "load row 1: pl is 'x'; give a number"),
        ({"load": table("ibus pl", [2, [1]])}, "load row 1: pl is '[1]'"),
        ({"load": table("ibus pl", [2, 1], [9, 1])}, "load row 2: load at unknown bus 9"),
        ({"load": table("ibus pl", [2])}, "load row 1: it needs 2 values"),
        ({"load": table("ibus pl PL", [2, 1, 1])}, "names a field twice"),
        ({"load": []}, "'load' needs a list of fields and one of data"),
        ({"acline": table("ibus jbus", [2, 3])}, "acline row 1: this branch record is cut short"),
        ({"caseid": table("rev", [36])}, "RAWX revision 36"),
        ({"ntermdc": table("name mdc", ["N", 1])}, "multi-terminal DC line 'N' is not modelled"),
        ({"gne": table("name stat", ["BOX", 1])}, "GNE device 'BOX' is not modelled"),
    ],
)
def test_a_fault_is_named_with_its_row(tmp_path, tables, message):
    assert message in str(refusal(rawx(tmp_path, **tables)))
