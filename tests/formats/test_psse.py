import math
import re

import pytest
from files_support import DATA, FJORD, edited, grid_of, losses, named, powsybl_losses, refusal
from shared_data import shared_file

import rpd


def with_records(folder, section, records):
    opening = f"BEGIN {section} DATA\n"
    return edited(folder, "fjord.raw", (opening, f"{opening}{records}\n"))


CONVERTERS = "1,2,30,15,0,5\n3,2,30,15,0,5\n"


def three_buses(folder, ireg=0, dc="", shunt=""):
    """A triangle, and an isolated fourth bus."""
    kinds = enumerate((3, 2, 1, 4), 1)
    sections = [
        "".join(f"{bus},'B{bus}',400,{kind},1,1,1,1,0,1.1,0.9,1.1,0.9\n" for bus, kind in kinds),
        "3,'1',1,1,1,1200,50,0,0,0,0,1,1\n",
        "",
        "1,'1',900,0,2000,-2000,1.04,0,400,0,1,0,0,1,1,100,2000,0,1,1\n"
        f"2,'1',300,0,200,-200,1.05,{ireg},280,0,1,0,0,1,1,100,400,0,1,1\n",
        "1,2,'1',0.002,0.02,0.1\n2,3,'1',0.001,0.01,0.1\n1,3,'1',0.001,0.01,0.1\n",
        *["", "", dc, *[""] * 8, shunt],
    ]
    (folder / "three.raw").write_text("0,100,33,0,1,50\n.\n.\n" + "0\n".join([*sections, "Q\n"]))
    return folder / "three.raw"


def test_names_owners_and_controls():
    case = rpd.load_case(DATA / "fjord.raw")
    branches = named(case.branches)
    assert [(bus.name, bus.area) for bus in case.buses[:2]] == [("1", "NORR"), ("2", "SØR")]
    assert {unit.name: unit.owner for unit in case.units} == {
        "G1-1": "1",
        "G4-2": "ÄLVKRAFT",
        "G4-1": "ÄLVKRAFT",
    }
    assert [(load.name, load.scalable) for load in case.loads[:2]] == [
        ("L2-1", False),
        ("L2-B", True),
    ]
    assert [shunt.steps_mvar for shunt in case.shunts] == [(), (-10, -5, 0, 10, 20), ()]
    changer = branches["1-2-1"]
    assert (changer.ratio_min, changer.ratio_max, changer.tap_positions) == (0.8, 1.2, 17)
    assert (changer.g_from_pu, changer.b_from_pu) == pytest.approx((0.001, -0.01))
    assert branches["1-2-2"].tap_positions == 0
    assert branches["4-2-3-4-w3"].to_bus == "4-2-3-4-star"
    assert case.notes == ()


@pytest.mark.parametrize("status", ["1", "3"])
def test_every_winding_code_matches_powsybl(tmp_path, status):
    path = edited(tmp_path, "fjord.raw", ("'T4',1", f"'T4',{status}"))
    case = rpd.load_case(path)
    assert named(case.branches)["4-2-3-4-w3"].in_service == (status == "1")
    assert losses(case) == pytest.approx(powsybl_losses(path), abs=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        re.sub("0 / END.*", "0", FJORD),
        FJORD.replace(",", "  "),
        FJORD.replace("1,4,'2'", "1,-4,'2'"),
        FJORD.replace("0.2,0.0,0,0,0,0,0,0,1", "0.2 / the rest by default"),
        FJORD.removesuffix("Q\n"),
    ],
    ids=["no comments", "blanks", "metered end", "defaults", "no Q"],
)
def test_other_spellings_give_the_same_grid(tmp_path, text):
    (tmp_path / "fjord.raw").write_text(text, encoding="utf-8")
    assert rpd.load_case(tmp_path / "fjord.raw") == rpd.load_case(DATA / "fjord.raw")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_nordic_letters_and_windows_line_ends(tmp_path, encoding):
    (tmp_path / "a.RAW").write_bytes(FJORD.replace("\n", "\r\n").encode(encoding))
    case = rpd.load_case(tmp_path / "a.RAW")
    assert grid_of(case) == grid_of(rpd.load_case(DATA / "fjord.raw"))
    assert any(f"read as {encoding}" in note for note in case.notes) == encoding.startswith("cp")


def test_an_unclear_code_page_must_be_given(tmp_path):
    path = edited(
        tmp_path,
        "fjord.raw",
        ("NORR", "ŁÓDŹ"),
        ("ø", "o"),
        ("Å", "A"),
        *[("Ø", "O")] * 2,
        encoding="cp1250",
    )
    assert any("if that is wrong, give its encoding" in it for it in rpd.load_case(path).notes)
    assert "not a known encoding" in str(refusal(path, encoding="polish"))
    assert rpd.load_case(path, encoding="cp1250").buses[0].area == "ŁÓDŹ"


@pytest.mark.parametrize("name", ["fjord-34.raw", "fjord-35.raw"])
def test_later_revisions(name):
    """powerio 0.11 wrote them from fjord.raw."""
    case, original = rpd.load_case(DATA / name), rpd.load_case(DATA / "fjord.raw")
    assert losses(case) == pytest.approx(losses(original), abs=1e-8)
    assert [unit.p_max_mw for unit in case.units] == [200, 90, 90]


def test_a_file_cut_anywhere_before_its_last_grid_data_is_refused(tmp_path):
    for length in range(120, FJORD.index("0 / END OF SWITCHED"), 23):
        (tmp_path / "cut.raw").write_text(FJORD[:length].removesuffix("0"), encoding="utf-8")
        assert "cut short" in str(refusal(tmp_path / "cut.raw"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" 33,", " 29,", "RAW revision 29; save the case as revision 30 to 35"),
        (" 33,", " 30,", "check the revision in the header"),
        ("50.5", "NaN", "line 9: field 6 is 'NaN'"),
        ("50.5,10.0", "50,5,10,0", "line 9: 15 fields"),
        ("3,'1',1,2", "7,'1',1,2", "line 11: load at unknown bus 7"),
        ("4,'NORD'", "3,'NORD'", "line 7: bus 3 is also on line 6"),
        ("'1',1,1,1,0.001", "'1',1,4,1,0.001", "line 22: this transformer has CZ 4; give 1 to 3"),
        (
            "0.01,0.1,0.2,0.0,",
            "0.01,,0.2,0.0,",
            "line 20: this branch record is cut short",
        ),
        ("1.05,0,0,100.0", "1e200,0,0,100.0", "branch '1-2-1': ratio is 1e+200"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, old, new, message):
    assert message in str(refusal(edited(tmp_path, "fjord.raw", (old, new))))


def test_omitted_limits_are_psses_defaults(tmp_path):
    unit = rpd.load_case(with_records(tmp_path, "GENERATOR", "4,'W',5")).units[0]
    assert (unit.name, unit.p_max_mw, unit.q_min_mvar) == ("G4-W", 9999, -9999)


def test_approximations_are_noted_by_name(tmp_path):
    path = edited(
        tmp_path,
        "fjord.raw",
        ("8.0,2.0,0,0,0,0", "8.0,2.0,1,2,3,-4"),
        ("1.01,0,100.0", "1.04,2,100.0"),
        ("17,0,0,0", "17,1,0,0"),
        ("CORRECTION DATA\n", "CORRECTION DATA\n1,0.9,2,1.3,4\n"),
        ("2,1,0,1,1.05", "2,1,1,1,1.05"),
    )
    case = rpd.load_case(path)
    assert (case.loads[2].p_mw, case.loads[2].q_mvar) == (12, 8)
    assert case.units[1].v_set_pu == 1.0
    assert named(case.branches)["1-2-1"].x_pu == pytest.approx(0.275)
    assert case.shunts[1].steps_mvar == (-10, -5, 0, 5, 10, 15, 20)
    assert [note.partition(": ")[2] for note in case.notes] == ["1-2-1."]


def test_a_vsc_line_carries_its_set_power_and_its_losses(tmp_path):
    records = "'LINK',1,5.0\n1,1,2,200,1.0,100,0,0\n2,2,2,40,0.8,100,0,0"
    units = named(rpd.load_case(with_records(tmp_path, "VSC DC LINE", records)).units)
    assert (units["LINK-to"].p_mw, units["LINK-to"].q_mvar) == pytest.approx((40, 30))
    assert units["LINK-from"].p_mw == pytest.approx(-40 - 0.2 - 5 * 0.2**2)


@pytest.mark.parametrize(
    ("section", "records", "message"),
    [
        ("MULTI-TERMINAL DC", "'GRID',0,0,0,1", "multi-terminal DC line 'GRID' is not modelled"),
        ("GNE", "'BOX','MODEL',1,2,0,0,0\n1", "GNE device 'BOX' is not modelled"),
        ("FACTS DEVICE", "'UPFC',1,4,4", "FACTS mode 4 of 'UPFC' is not modelled"),
    ],
)
def test_a_running_device_of_unknown_power_is_refused(tmp_path, section, records, message):
    assert message in str(refusal(with_records(tmp_path, section, records)))


def test_an_induction_machine_becomes_a_load(tmp_path):
    path = with_records(tmp_path, "INDUCTION MACHINE", "3,'1',1,1,2,1,1,1,1,1,5,20,2,4.5")
    assert rpd.load_case(path).loads[-1] == rpd.Load("M3-1", "3", p_mw=4.5, scalable=False)


@pytest.mark.parametrize("name", ["N44_BC.raw", "case73.raw"])
def test_outside_grids_match_powsybl(name):
    path = shared_file(name)
    assert losses(rpd.load_case(path)) == pytest.approx(powsybl_losses(path), abs=1e-3)


def test_the_nordic_44_file():
    case = rpd.load_case(shared_file("N44_BC.raw"))
    assert (len(case.buses), len(case.branches), len(case.units), case.notes) == (44, 79, 80, ())
    assert named(case.buses)["5500"].area == "NO1"
    assert {"G3000-1", "G8500-6"} < named(case.units).keys()
    assert {"3000-3245-2", "3244-3245-1"} < named(case.branches).keys()


def test_a_three_winding_transformer_feeds_its_tertiary():
    # The stored voltages are no solution: they need a source at bus 2, and 120 degrees more shift.
    flow = rpd.power_flow(rpd.load_case(shared_file("case4_3wtf_vnom0_cw2.raw")))
    star = 380 / 400
    assert flow.buses.vm_pu.tolist()[:3] == pytest.approx([1, star * 120 / 110, star], abs=3e-4)
    assert flow.losses_mw == pytest.approx(50 * 0.0016 * (5 / 50 / star) ** 2, rel=1e-3)


def test_islands_and_elements_out_of_service():
    case = rpd.load_case(shared_file("case7_tplgy.raw"))
    assert [bus.name for bus in case.buses if not bus.in_service] == ["6"]
    assert sum(branch.in_service for branch in case.branches) == 4
    assert [load.name for load in case.loads if load.in_service] == ["L2-1", "L4-1", "L7-1"]
    assert case.notes[0].endswith("carry nothing: VSC-5-6, VSC-7-4.")


def test_a_two_terminal_line():
    _, rectifier, inverter = rpd.load_case(shared_file("two-terminal-hvdc_test.raw")).loads
    assert (rectifier.bus, rectifier.p_mw, inverter.bus) == ("1002", pytest.approx(20), "1001")
    dc_ka = -inverter.p_mw / 7.5  # RCOMP is 0, so VSCHD is the inverter's voltage
    assert inverter.p_mw == pytest.approx(-20 + 0.1 * dc_ka**2)
    dc_kv = 7.5 + 0.1 * dc_ka
    no_load_kv = (dc_kv + 2 * 3 / math.pi * 0.578 * dc_ka) / math.cos(math.radians(18.1))
    assert rectifier.q_mvar == pytest.approx(20 * math.tan(math.acos(dc_kv / no_load_kv)))


@pytest.mark.parametrize(
    ("rcomp", "sent", "got"), [(0, 1040, 1000), (5, 1020, 980), (10, 1000, 960)]
)
def test_rcomp_says_where_a_dc_line_has_its_scheduled_voltage(tmp_path, rcomp, sent, got):
    """2 kA through 10 ohms at 500 kV, set as a current and as the power at either end."""
    for mode, demand in ((2, 2000), (1, sent), (1, -got)):
        path = three_buses(tmp_path, dc=f"'DC',{mode},10,{demand},500,0,{rcomp}\n{CONVERTERS}")
        assert [it.p_mw for it in rpd.load_case(path).loads[1:]] == pytest.approx([sent, -got])


def test_a_dc_line_that_cannot_carry_its_power_is_refused(tmp_path):
    path = three_buses(tmp_path, dc=f"'DC',1,10,-7000,500,0,10\n{CONVERTERS}")
    assert "cannot carry 7000 MW" in str(refusal(path))


@pytest.mark.parametrize("ireg", [1, 4, 9], ids=["swing", "isolated", "unknown"])
def test_a_plant_that_may_not_regulate_its_ireg_holds_vs_itself(tmp_path, ireg):
    flow = rpd.power_flow(rpd.load_case(three_buses(tmp_path, ireg=ireg)))
    assert flow.buses.vm_pu["2"] == pytest.approx(1.05)
    assert flow.units.q_mvar["G2-1"] == pytest.approx(174.02, abs=0.01)
    assert flow.losses_mw == pytest.approx(powsybl_losses(three_buses(tmp_path)), abs=1e-5)


@pytest.mark.parametrize("gap", ["0,30", "3,0", "0,0"])
def test_a_shunts_blocks_end_at_the_first_zero(tmp_path, gap):
    path = three_buses(tmp_path, shunt=f"3,1,0,1,1.05,0.95,0,100,'',0,1,20,{gap},2,50\n")
    assert rpd.load_case(path).shunts[0].steps_mvar == (0, 20)


def test_every_kind_of_device_is_kept_or_named():
    case = rpd.load_case(shared_file("frankenstein_70.raw"))
    assert (len(case.buses), len(case.branches), len(case.units)) == (10, 8, 9)
    assert {"VSCDC Ln 1-to", "FACTS-1-1004", "FACTS-1-1008"} < named(case.units).keys()
    assert "MTDC Ln 1" in " ".join(case.notes)
    # Its own power flow has a bus at 0.41 p.u., which is no point to start from.
    assert rpd.predispatch(case, price=0.05).settings.start == "allocate"
    assert not named(case.loads)["DC1009-1004-1-from"].in_service
