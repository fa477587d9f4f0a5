import subprocess
import sys

import pytest
from files_support import DATA, edited, refusal
from hypothesis import given, settings
from hypothesis import strategies as st

import rpd
from rpd.case.native import case_from_document, case_to_text, parse_json
from rpd.files import text
from rpd.files.atomic import write_atomically
from rpd.formats.save import save_case


def test_a_version_1_file_keeps_its_meaning():
    case = rpd.load_case(DATA / "version1.json")
    assert case.buses[1] == rpd.Bus("Bodø", base_kv=132, vm_pu=0.99, va_deg=-2.5)
    assert case.shunts[0] == rpd.Shunt("C1", "Bodø", g_mw=0.1, b_mvar=10, steps_mvar=(0, 10, 20))
    assert (case.units[1].kind, case.units[1].v_set_pu, case.units[1].owner) == ("box", None, "")
    as_version_1 = case_to_text(case).replace('  "warnings": [],\n', "").replace(": 4,", ": 1,")
    assert as_version_1 == (DATA / "version1.json").read_text(encoding="utf-8")


def test_a_version_2_file_keeps_its_meaning():
    case = rpd.load_case(DATA / "version2.json")
    assert case.warnings == ("The stored solution does not balance.",)
    assert (case.buses[0].v_min_outage_pu, case.buses[0].v_max_outage_pu) == (0.9, 1.1)
    assert (case.branches[0].rating_b_mva, case.branches[0].rating_c_mva) == (130, 150)
    assert (case.units[0].mbase_mva, case.shunts[0].is_load) == (110, True)
    as_version_2 = case_to_text(case).replace(": 4,", ": 2,")
    assert as_version_2 == (DATA / "version2.json").read_text(encoding="utf-8")


def test_a_version_3_file_keeps_its_meaning():
    case = rpd.load_case(DATA / "version3.json")
    far, tap, homes = case.units[1], case.branches[4], case.loads[1]
    assert (far.regulated_bus, far.q_curve[1], far.offer_per_mvarh) == ("hub", (200, -30, 60), 0.01)
    assert (tap.tap_numbers, tap.band_pu, homes.q_law) == ((-2, 2), 0.03, ((1, 2),))
    assert case.buses[-1].border
    as_version_3 = case_to_text(case).replace(": 4,", ": 3,")
    assert as_version_3 == (DATA / "version3.json").read_text(encoding="utf-8")


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(name=st.text(min_size=1).filter(str.strip), power=st.floats(-1e9, 1e9))
def test_any_name_and_number_survive(name, power):
    case = rpd.Case(buses=[rpd.Bus(name)], loads=[rpd.Load(name, name, p_mw=power)])
    assert case_from_document(parse_json(case_to_text(case), "case"), "case") == case


def test_a_saved_case_is_named_after_its_file(tmp_path):
    case = rpd.load_case("nordic44")
    assert save_case(case, tmp_path / "mine.json") == ()
    assert rpd.load_case(tmp_path / "mine.json") == case.replace(name="mine")
    assert rpd.load_case(case) is case


def test_an_embedded_case_needs_no_heavy_library():
    code = "import rpd, sys; rpd.load_case('nordic44'); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "rpd.case.native" in modules
    assert not {"pandas", "scipy", "numba"} & {*modules}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 5', "version 5, and this rpd reads up to 4; upgrade"),
        ('"format": "rpd-case",', "", 'with "format": "rpd-case"'),
        ('"base_mva": 100.0,', "", "'base_mva' is missing"),
        ('"loads"', '"load"', "unknown key 'load' (did you mean 'loads'?)"),
        ('"p_mw": 60.0', '"p_mw": 60.0, "p_mw": 6', "entry 1 ('Town'): 'p_mw' is given more"),
        ('"bus": "Bodø", "p_mw": 60', '"p_mw": 60', "loads, entry 1 ('Town'): 'bus' is missing"),
        ("60.0", "NaN", "load 'Town': p_mw is nan"),
        ("60.0", '"60"', "load 'Town': p_mw is '60'"),
        ("[0.0, 10.0, 20.0]", '""', "steps_mvar is ''; give a list"),
        ('"to_bus": "Bodø"', '"to_bus": "Oslo"', "to_bus 'Oslo' is not a bus"),
        ('"Vind"', '"Foss"', "2 units are named 'Foss'"),
        ("\n  ]\n}\n", "", "looks cut short"),
        ('"notes": []', '"notes": ' + "[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_named_with_its_place(tmp_path, old, new, message):
    path = edited(tmp_path, "version1.json", (old, new))
    assert str(refusal(path)).startswith(str(path))
    assert message in str(refusal(path))


def test_all_faults_come_at_once(tmp_path):
    faults = [('"x_pu"', '"x"'), ("60.0", "true"), ('"Vind"', '"Foss"')]
    assert len(refusal(edited(tmp_path, "version1.json", *faults)).problems) == 3


def test_whole_numbers_may_have_a_point(tmp_path):
    path = edited(tmp_path, "version1.json", (": 17", ": 17.0"), (": 1,", ": 1.0,"))
    assert rpd.load_case(path).branches[0].tap_positions == 17


@pytest.mark.parametrize("suffix", [".json", ".m", ".raw", ".xiidm", ".zip", ".uct", ".txt", ""])
@pytest.mark.parametrize("content", [b"", bytes(range(256)), b"PK\x03\x04cut", b"hello\n", b"[]"])
def test_a_file_that_is_no_grid_is_refused(tmp_path, suffix, content):
    path = tmp_path / f"grid{suffix}"
    path.write_bytes(content)
    assert str(refusal(path)).startswith(str(path))


def test_other_wrong_sources(tmp_path, monkeypatch):
    assert "did you mean 'nordic44'" in str(refusal("Nordic-44"))
    assert "no such file" in str(refusal("bad\0name"))
    assert "a folder" in str(refusal(tmp_path))
    assert "from a int" in str(refusal(44))
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 500)
    assert "past the limit" in str(refusal(DATA / "fjord.m"))


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "out.txt"
    write_atomically(path, "på")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(rpd.InputError, match=r"out\.txt: cannot write \(No space left"):
        write_atomically(path, b"new")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == ["på".encode()]
