"""RAW as other revisions and programs write it, and what each section does to the case."""

import math

import pytest
from files_support import (
    DATA,
    FJORD,
    edited,
    grid_of,
    load_text,
    losses,
    named,
    powsybl_losses,
    unlabelled,
)
from raw_revisions import V33, V35, raw_text

import rpd
from rpd.formats.psse.layouts import sections


def load(folder, revision, header=None, **more):
    return load_text(folder / "grid.raw", raw_text(revision, header, **more))


def physics(case):
    return case.branches, case.shunts, case.loads, case.units, losses(case)


@pytest.mark.parametrize("revision", [30, 31, 32, 34, 35])
def test_every_revision_gives_the_same_grid(tmp_path, revision):
    case = load(tmp_path, revision)
    assert physics(unlabelled(case)) == physics(unlabelled(load(tmp_path, 33)))
    assert (case.notes, case.shunts[1].steps_mvar) == ((), (0, 10, 20))
    assert losses(case) == pytest.approx(powsybl_losses(tmp_path / "grid.raw"), abs=1e-5)


@pytest.mark.parametrize("header", ["0, 100.0 / PSS/E-30.3 WED", "0 100", ",,30"])
def test_the_headers_of_revision_30(tmp_path, header):
    assert grid_of(load(tmp_path, 30, header)) == grid_of(load(tmp_path, 30, "0,100,30"))


@pytest.mark.parametrize("units", [(0, 0), (0, 1), (1, 0)])
def test_the_header_says_which_ratings_are_currents(tmp_path, units):
    case = load(tmp_path, 33, "0,100,33,{},{}".format(*units))
    assert [it.rates_current for it in case.branches] == [*units[::-1]]
    assert not any("of current" in it for it in rpd.save_case(case, tmp_path / "new.raw"))
    again = rpd.load_case(tmp_path / "new.raw")
    assert [it.rates_current for it in again.branches] == [*units[::-1]]
    assert any("of current" in it for it in rpd.save_case(case, tmp_path / "a.m")) == any(units)


def test_the_voltage_limits_that_psse_fills_in_are_none(tmp_path):
    def limits(*of_buses):
        lines = zip(V33["BUS"].splitlines(), of_buses, strict=True)
        case = load(tmp_path, 33, BUS="\n".join(f"{line},{given}" for line, given in lines))
        return {(it.v_min_pu, it.v_max_pu, it.v_max_outage_pu) for it in case.buses}

    unset = "1.1,0.9,1.1,0.9"
    assert limits(unset, unset, "") == {(None, None, None)}
    assert limits(unset, unset, "1.05,0.9") == {(0.9, 1.1, 1.1), (0.9, 1.05, 1.1)}


def test_what_a_shunt_draws_is_load():
    case = rpd.load_case(DATA / "shunt-load.raw")
    result = rpd.predispatch(case)
    assert result.own_losses_mw == pytest.approx(5.407, abs=1e-3)
    assert result.losses_mw < 5.4


def test_a_whole_case_may_be_marked_as_changes(tmp_path):
    case = load(tmp_path, 33, "1,100,33,0,1")
    assert "(IC = 1)" in case.notes[0]
    assert grid_of(case) == grid_of(load(tmp_path, 33))
    with pytest.raises(rpd.InputError, match="IC = 1 marks changes to another case"):
        load(tmp_path, 33, "1,100,33", BUS="2,'B',132,1")


@pytest.mark.parametrize("name", ["'KING''S HILL'", "'KING'S HILL'", '"KING\'S HILL"'])
def test_quotes_in_names(tmp_path, name):
    case = rpd.load_case(edited(tmp_path, "fjord.raw", ("'ÅSEN'", name), ("'NORR'", name)))
    assert (case.buses[0].area, case.buses[0].base_kv) == ("KING'S HILL", 400)


@pytest.mark.parametrize("last", [",", "", ",0"])
def test_a_transformers_line_may_be_all_defaults(tmp_path, last):
    changed = FJORD.replace("\n1.0,0\n", f"\n{last}\n")
    assert grid_of(load_text(tmp_path / "a.raw", changed)) == grid_of(
        load_text(tmp_path / "b.raw", FJORD.replace("\n1", "\n\n1"))
    )


def test_a_machine_belongs_to_its_buss_owner_by_default(tmp_path):
    edits = ("'NORD',400.0,2,1,1,1", "'NORD',400.0,2,1,1,2"), ("90.0,0.0,2,1", "90.0,0.0")
    assert rpd.load_case(edited(tmp_path, "fjord.raw", *edits)).units[1].owner == "ÄLVKRAFT"


def wind_case(folder, mode, power_factor):
    return load(folder, 33, GENERATOR=V33["GENERATOR"] + ",0,1" * 3 + f",{mode},{power_factor}")


def test_wind_control_modes(tmp_path):
    q_mvar = 50 * math.tan(math.acos(0.95))
    limited = wind_case(tmp_path, 2, 0.95).units[1]
    assert (limited.q_min_mvar, limited.q_max_mvar) == pytest.approx((-q_mvar, q_mvar))
    assert wind_case(tmp_path, 1, 0.95).units[1].q_max_mvar == 200
    fixed = wind_case(tmp_path, 3, -0.95)
    assert rpd.power_flow(fixed).units.q_mvar["G3-1"] == pytest.approx(-q_mvar)
    point = rpd.predispatch(fixed, paper=True).setpoints.loc["G3-1"]
    assert (point.q_mvar, point.sells) == (pytest.approx(-q_mvar), False)
    assert "WMOD 4 at bus 3" in wind_case(tmp_path, 4, 1).notes[0]
    with pytest.raises(rpd.InputError, match=r"WPF 1\.5"):
        wind_case(tmp_path, 3, 1.5)


def test_repeated_ids_are_all_kept(tmp_path):
    twice = load(tmp_path, 33, BRANCH=f"{V33['BRANCH']}\n{V33['BRANCH']}")
    apart = load(tmp_path, 33, BRANCH=V33["BRANCH"] + "\n" + V33["BRANCH"].replace("'1'", "'2'"))
    assert losses(twice) == losses(apart)
    assert [branch.name for branch in twice.branches[:2]] == ["2-3-1", "2-3-1#2"]
    assert twice.notes == ("Records with a repeated id are all kept: branch 2-3-1.",)


@pytest.mark.parametrize(
    ("section", "record"),
    [
        ("GENERATOR", "3,'2',0,0,-5,5,-1,0,0,0,1,0,0,1,{},100,0,10"),
        ("GENERATOR", "3,'2',NaN,****,5,-5,1,0,0,0,1,0,0,1,{}"),
        ("LOAD", "99,'1',{},1,1,5,1"),
        ("BRANCH", "2,2,'1',0,0.1,0,-5,0,0,0,0,0,0,{}"),
        ("TRANSFORMER", "1,3,0,'1',7,1,1,0,0,2,'',{}\n0,0.1\n-1\n1"),
        ("GNE_DEVICE", "'BOX','MODEL',1,2,2,0,0\n{},1,2\n0,0.5"),
        ("TWO-TERMINAL_DC", "'DC',{},1,10,500\n98,1\n99,1"),
    ],
)
def test_a_record_that_is_off_refuses_nothing(tmp_path, section, record):
    def with_status(status):
        given = V33.get(section, "")
        return load(tmp_path, 33, **{section: f"{given}\n{record.format(status)}"})

    assert losses(with_status(0)) == losses(load(tmp_path, 33))
    with pytest.raises(rpd.InputError):
        with_status(1)


SUBSTATION = """1,'S',0,0,0
1,'A',2,1
2,'B',2,1
0 / END OF SUBSTATION NODE DATA
1,2,'1','CB',2,{},1,0.0001,0,0,0
0 / END OF SUBSTATION SWITCHING DEVICE DATA
2,1,'L','1'
2,2,'F','1'
0 / END OF SUBSTATION TERMINAL DATA
0 / END OF SUBSTATION DATA
Q"""
LATER = {
    "SYSTEM SWITCHING DEVICE": "2,3,'@1',0.01",
    "TWO-TERMINAL DC": "'DC',1,1,10,500\n1,1,90,15\n3,1,90,15",
    "VSC DC LINE": "'VSC',1,5\n1,1,2,200\n2,2,2,40",
    "MULTI-TERMINAL DC": "'GRID',0,0,0,1",
    "FACTS DEVICE": "'STATCOM',2,0,1",
    "GNE DEVICE": "'BOX','MODEL',1,2,0,0,0\n1",
    "INDUCTION MACHINE": "2,'1',1,1,2,1,1,1,1,1,5,20,2,4.5",
    "SUBSTATION": SUBSTATION.format(0),
}
LABELS = {"SYSTEM-WIDE", "AREA", "MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER"}


@pytest.mark.parametrize("section", sorted({*sections(35)} - LABELS))
def test_every_section_is_used_noted_or_refused(tmp_path, section):
    plain = load(tmp_path, 35)
    if section == "IMPEDANCE CORRECTION":  # a winding names a table that is missing
        change = {"TRANSFORMER": V35["TRANSFORMER"].replace("17,0", "17,4")}
    else:
        change = {section: LATER[section] if section not in V35 else ""}
    if section in ("BUS", "MULTI-TERMINAL DC", "GNE DEVICE"):
        with pytest.raises(rpd.InputError, match=r"unknown bus|is not modelled"):
            load(tmp_path, 35, **change)
    else:
        case = load(tmp_path, 35, **change)
        assert (grid_of(case), case.notes) != (grid_of(plain), ())


def test_what_revision_35_adds(tmp_path):
    assert load(tmp_path, 35, SUBSTATION=SUBSTATION.format(1)).notes == ()
    case = load(
        tmp_path,
        35,
        SWITCHED_SHUNT=V35["SWITCHED SHUNT"] + ",0,3,-5",
        SYSTEM_SWITCHING_DEVICE="2,3,'@1',0.01\n2,3,'@2',0.0001,80",
    )
    assert case.shunts[1].steps_mvar == (0, 10, 20)
    assert [named(case.branches)[f"SW2-3-{n}"].x_pu for n in (1, 2)] == [0.01, 0]
    assert case.notes == ("The ratings of switches are not enforced: SW2-3-2.",)


def test_emergency_limits_are_never_the_tighter_ones(tmp_path):
    case = rpd.load_case(edited(tmp_path, "fjord.raw", ("1.1,0.9,1.1,0.9", "1.2,0.9")))
    assert (case.buses[0].v_max_outage_pu, case.notes[0][-4:]) == (None, ": 1.")


@pytest.mark.parametrize(("switched_on", "drawn"), [(0, (150, 50)), (1, (130, 45))])
def test_distributed_generation_is_subtracted_once(tmp_path, switched_on, drawn):
    (net,) = load(tmp_path, 35, LOAD=f"{V35['LOAD']},1,0,20,5,{switched_on}").loads
    assert (net.p_mw, net.q_mvar) == drawn


@pytest.mark.parametrize(
    ("table", "factor"),
    [
        ("1,0.91,2,0,1.11,4,1,0,0,0", 3 + 0.5j),
        ("1,-30,2,0,-10,2,0\n0,1.5,0,30,4,0\n0,0,0", 1.5),
        ("2,1,9,0,0,0,0\n1,0.8,1,0\n0.9,2,0,0,0,0", 2),
    ],
    ids=["ratios", "angles", "past its end"],
)
def test_a_correction_table_may_run_over_several_lines(tmp_path, table, factor):
    corrected = V35["TRANSFORMER"].replace("17,0", "17,1")
    branch = load(tmp_path, 35, TRANSFORMER=corrected, IMPEDANCE_CORRECTION=table).branches[1]
    assert complex(branch.r_pu, branch.x_pu) == pytest.approx((0.003 + 0.1j) * factor)


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ("1,1,1,0,0,2,'T',1,1,1\n0.003,0.1,100", "1,2,1,0,0,2\n0.003,0.1,0", "lacks its base"),
        ("1,1,1,0,0,2", "1,1,2,1e5,0,2", "exciting current too low"),
        ("\n1,0", "\n0,0", "ratio of 0"),
        ("360,1,2", "360,9,2", "unknown control mode"),
    ],
)
def test_what_stands_in_for_a_transformers_bad_data_is_noted(tmp_path, old, new, note):
    (found,) = load(tmp_path, 33, TRANSFORMER=V33["TRANSFORMER"].replace(old, new)).notes
    assert note in found
    assert found.endswith(": 1-2-1.")
