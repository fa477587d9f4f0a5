import re

import pytest
from files_support import (
    DATA,
    edited,
    losses_and_shunts,
    matpower_file,
    named,
    pandapower_losses,
    plain_ppc,
    powsybl_losses,
    pypower_losses,
)

import rpd
from rpd.formats.save import save_case

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::FutureWarning", "ignore:::pandapower.pypower.pfsoln"
)


def awkward_case():
    """A switch, a dead island, no reference bus, a small base, and units that hold their Q."""
    return rpd.Case(
        base_mva=10,
        buses=[rpd.Bus(name, base_kv=132) for name in ("A", "A's twin", "7", "0", "dead", "too")],
        branches=[
            rpd.Branch("switch", "A", "A's twin", b_pu=0.1),
            rpd.Branch("line", "A's twin", "7", r_pu=0.002, x_pu=0.01, b_pu=0.4, g_to_pu=0.05),
            rpd.Branch(
                "tap", "7", "0", r_pu=0.001, x_pu=0.01, b_pu=0.3, ratio=1.03, g_from_pu=0.02
            ),
            rpd.Branch("idle", "dead", "too", x_pu=0.01),
        ],
        loads=[rpd.Load("town", "0", p_mw=80, q_mvar=20), rpd.Load("lost", "too", p_mw=9)],
        units=[
            rpd.Unit("off", "A", in_service=False),
            rpd.Unit("main", "A", p_mw=50, v_set_pu=1.03, p_max_mw=200),
            rpd.Unit("twin", "A's twin", p_mw=10, v_set_pu=1.01),
            rpd.Unit("wind", "7", p_mw=15, q_mvar=4),
        ],
    )


CASES = {
    "awkward": awkward_case,
    "fjord.m": lambda: rpd.load_case(DATA / "fjord.m"),
    "fjord.raw": lambda: rpd.load_case(DATA / "fjord.raw"),
    "nordic44": lambda: rpd.load_case("nordic44"),
    "case57": lambda: rpd.load_case(matpower_file("case57")),
    "case300": lambda: rpd.load_case(matpower_file("case300")),
    "case_ACTIVSg500": lambda: rpd.load_case(matpower_file("case_ACTIVSg500")),
}


@pytest.mark.parametrize("name", CASES)
def test_other_programs_reproduce_our_losses(tmp_path, name):
    from_ppc = pytest.importorskip("pandapower.converter.pypower").from_ppc
    case, matpower, raw = CASES[name](), tmp_path / "out.m", tmp_path / "out.raw"
    save_case(case, matpower)
    save_case(case, raw)
    found = {
        "rpd, MATPOWER": losses_and_shunts(rpd.load_case(matpower)),
        "rpd, RAW": losses_and_shunts(rpd.load_case(raw)),
        "PYPOWER": pypower_losses(plain_ppc(matpower), shunts=True),
        "pandapower": pandapower_losses(from_ppc(plain_ppc(matpower)), shunts=True),
        "PowSyBl": powsybl_losses(raw, shunts=True),
    }
    assert found == pytest.approx(dict.fromkeys(found, losses_and_shunts(case)), abs=1e-3)


def test_each_island_gets_a_reference_bus(tmp_path):
    case = awkward_case()
    case = case.replace(units=[*case.units, rpd.Unit("local", "dead", v_set_pu=1.0)])
    save_case(case, tmp_path / "out.m")
    ppc = plain_ppc(tmp_path / "out.m")
    assert ppc["bus"][:, 1].tolist() == [3, 2, 1, 1, 3, 1]
    assert pypower_losses(ppc, shunts=True) == pytest.approx(losses_and_shunts(case), abs=1e-3)


def test_changes_are_noted_by_name(tmp_path):
    notes = "\n".join(save_case(awkward_case(), tmp_path / "out.raw"))
    assert "A = 8, A's twin = 9, 0 = 10" in notes
    assert "got x = 1e-06 p.u.: switch." in notes
    assert "became isolated: dead, too." in notes
    assert "as both limits: wind." in notes


def test_numbers_names_and_every_digit_survive(tmp_path):
    case = rpd.load_case(matpower_file("case118")).with_unit("G10-1", p_mw=1000 / 3)
    for name in ("out.m", "out.raw"):
        save_case(case, tmp_path / name)
        loaded = rpd.load_case(tmp_path / name)
        assert named(loaded.buses).keys() == named(case.buses).keys()
        assert [(u.name, u.p_mw, u.v_set_pu) for u in loaded.units] == [
            (u.name, u.p_mw, u.v_set_pu) for u in case.units
        ]


@pytest.mark.parametrize("name", ["out.m", "out.raw"])
def test_emergency_ratings_and_machine_bases_are_read_and_written(tmp_path, name):
    rates = [(f"{a},0,0,", f"{a},{a + 10},{a + 20},") for a in (300.0, 100.0, 50.0)]
    rates[1] = ("1.05,0,0," + rates[1][0], "1.05,0,0," + rates[1][1])
    case = rpd.load_case(edited(tmp_path, "fjord.raw", *rates))
    assert (case.buses[1].v_min_outage_pu, case.buses[1].v_max_outage_pu) == (0.9, 1.1)
    save_case(case, tmp_path / name)
    for each in (case, rpd.load_case(tmp_path / name)):
        rated = {b.rating_mva: (b.rating_b_mva, b.rating_c_mva) for b in each.branches[::-1]}
        assert [rated[a] for a in (300, 100, 50)] == [(310, 320), (110, 120), (60, 70)]
        assert [unit.mbase_mva for unit in each.units] == [250, 100, 100]


def test_raw_keeps_areas_owners_and_tap_changers(tmp_path):
    case = rpd.load_case(DATA / "fjord.raw")
    save_case(case, tmp_path / "out.raw")
    loaded = rpd.load_case(tmp_path / "out.raw")
    assert (loaded.units, loaded.loads) == (case.units, case.loads)
    assert loaded.buses[1] == case.buses[1]
    assert named(loaded.branches)["1-2-1"].tap_positions == 17


@pytest.mark.parametrize(
    ("name", "message"), [("a.xml", "end the name in"), ("no/a.m", "cannot write")]
)
def test_a_wrong_path_is_refused(tmp_path, name, message):
    with pytest.raises(rpd.InputError, match=message):
        save_case(awkward_case(), tmp_path / name)


@pytest.mark.parametrize("stem", ["case", "2030 plan", "Älv", "x" * 70])
def test_a_matlab_function_gets_a_legal_name(tmp_path, stem):
    notes = save_case(awkward_case(), tmp_path / f"{stem}.m")
    name = (tmp_path / f"{stem}.m").read_text().split()[3]
    assert re.fullmatch(r"(?!case$)[A-Za-z]\w{0,62}", name, re.ASCII)
    assert notes[-1] == f"MATLAB can call this file only under a name such as {name}.m."


def test_raw_gets_no_zero_reactance(tmp_path):
    case = awkward_case().with_branch("line", x_pu=0)
    assert "p.u.: switch, line." in "".join(save_case(case, tmp_path / "out.raw"))
    assert all(branch.x_pu for branch in rpd.load_case(tmp_path / "out.raw").branches)
    assert powsybl_losses(tmp_path / "out.raw", shunts=True) == pytest.approx(
        losses_and_shunts(case), abs=1e-3
    )


def test_an_impedance_that_is_a_load_stays_one(tmp_path):
    case = rpd.load_case(matpower_file("case9"))
    case = case.replace(shunts=[rpd.Shunt("ward", "5", g_mw=20, b_mvar=-5, is_load=True)])
    result = rpd.predispatch(case, paper=True)
    save_case(result.apply(case), tmp_path / "out.m")
    assert pypower_losses(plain_ppc(tmp_path / "out.m")) == pytest.approx(
        result.losses_mw, abs=1e-4
    )
