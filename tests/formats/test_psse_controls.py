"""A RAW file's controls: as read, and as written for PowSyBl to run with all of them on."""

from dataclasses import replace

import numpy as np
import pytest
from controlled import hub
from controlled_raw import random_raw, with_controls_on
from files_support import (
    DATA,
    load_text,
    losses,
    losses_and_shunts,
    named,
    plain_ppc,
    pypower_losses,
)
from raw_revisions import V33, raw_text
from shared_data import shared_file

import rpd
from rpd.case.elements import drawn_mva
from rpd.cli import main
from rpd.formats.notes import is_warning
from rpd.formats.psse.sections import split_raw

CONTROLS = DATA / "controls"


def assert_delivered(path, result, mw=1e-4, pu=1e-6, **options):
    found, vm, network = with_controls_on(path, **options)
    assert found == pytest.approx(result.losses_mw, abs=mw)
    assert vm == pytest.approx(result.buses.vm_pu.to_dict(), abs=pu)
    return network


def written(tmp_path, text, **settings):
    """The result, the edited file's records, and the notes."""
    case, new = load_text(tmp_path / "old.raw", text), tmp_path / "new.raw"
    result = rpd.predispatch(case, paper=True, **settings)
    notes = rpd.save_case(result.apply(case), new, original=tmp_path / "old.raw")
    return result, split_raw(new.read_text(encoding="utf-8"), "new"), "\n".join(notes)


def test_a_remote_regulator_is_read_with_its_target():
    case = rpd.load_case(CONTROLS / "remote.raw")
    dam, _, harbour = case.units
    assert (harbour.regulated_bus, harbour.target_pu, harbour.v_set_pu) == ("5", 0.99, 1.0)
    assert (harbour.q_share_pct, dam.regulated_bus, dam.target_pu, case.notes) == (*[None] * 3, ())
    assert (case.buses[4].label, harbour.label) == ("HARBOUR", "HARBOUR G 1")
    assert losses(case) == pytest.approx(22.864, abs=1e-3)


@pytest.mark.parametrize("start", [{}, {"start": "case"}])
@pytest.mark.parametrize("name", ["remote.raw", "shared-remote.raw", "tap-band.raw"])
def test_an_edit_and_a_conversion_deliver(tmp_path, name, start):
    case, path = rpd.load_case(CONTROLS / name), tmp_path / "new.raw"
    result = rpd.predispatch(case, paper=True, **start)
    for original in (CONTROLS / name, None):
        notes = rpd.save_case(result.apply(case), path, original=original)
        assert ["RMPCT" in note for note in notes] == [True] * ("shared" in name)
        assert_delivered(path, result)


@pytest.mark.parametrize("seed", range(6))
def test_any_grid_with_every_control_delivers(tmp_path, seed):
    old, new = tmp_path / "old.raw", tmp_path / "new.raw"
    case = load_text(old, random_raw(seed))
    assert_delivered(old, rpd.power_flow(case, settle=False), devices=False)
    result = rpd.predispatch(
        case, paper=True, **[{}, {"start": "case"}, {"devices": True}][seed % 3]
    )
    assert abs(with_controls_on(old)[0] - result.losses_mw) > 0.01
    for original in (old, None):
        notes = rpd.save_case(result.apply(case), new, original=original)
        assert not [
            it for it in notes if it.startswith(("This format", "The file has no", "An edit"))
        ]
        assert_delivered(new, result)
        again = rpd.load_case(new)
        for table in ("branches", "shunts"):
            bands = [
                {it.name: (it.regulated_bus, round(it.band_pu, 9)) for it in getattr(each, table)}
                for each in (again, case)
            ]
            assert bands[0] == bands[1]


@pytest.mark.parametrize("settings", [{}, {"start": "case"}, {"devices": True}])
def test_the_nordic_44_delivers_with_its_taps_on_automatic(tmp_path, settings):
    old, new = shared_file("N44_BC.raw"), tmp_path / "new.raw"
    case = rpd.load_case(old)
    result = rpd.predispatch(case, paper=True, **settings)
    assert rpd.save_case(result.apply(case), new, original=old) == ()
    assert_delivered(new, result, mw=0.01, pu=1e-5)
    rpd.save_case(result.apply(case), new)
    assert_delivered(new, result, mw=0.01, pu=1e-5)


@pytest.mark.parametrize("opposing", ["1", "2"])
def test_a_plant_that_opposes_its_group_gets_its_q(tmp_path, opposing):
    """Bus 1 is the swing bus, which cannot hold a Q."""
    old, new = CONTROLS / "shared-remote.raw", tmp_path / "new.raw"
    case = rpd.load_case(old)
    limited = case.with_unit(f"G{opposing}-1", q_max_mvar=-5.0)
    result = rpd.predispatch(limited.with_bus(["1", "2", "3"], v_min_pu=0.85), paper=True)
    assert named(result.apply(case).units)[f"G{opposing}-1"].target_pu is None
    for original in (old, None):
        notes = "".join(rpd.save_case(result.apply(case), new, original=original))
        assert "no place" not in notes
        assert_delivered(new, result)


def test_a_plant_with_a_machine_that_opposes_is_named(tmp_path):
    case = load_text(tmp_path / "old.raw", random_raw(29))
    solved = rpd.predispatch(case.with_unit("G6-1", q_max_mvar=-3.0), paper=True).apply(case)
    for original in (tmp_path / "old.raw", None):
        notes = rpd.save_case(solved, tmp_path / "new.raw", original=original)
        assert [it.rpartition(": ")[2] for it in notes if is_warning(it)] == ["6."]
        machines = split_raw((tmp_path / "new.raw").read_text(), "new").first_lines("GENERATOR")
        assert machines[1]["RMPCT"] == machines[2]["RMPCT"]


def test_a_unit_that_cannot_keep_its_target_follows_its_group(tmp_path):
    case = load_text(tmp_path / "old.raw", random_raw(15)).with_unit("G7-1", participates=False)
    result = rpd.predispatch(case, paper=True, non_sellers="hold-voltage")
    assert result.setpoints.q_mvar["G7-1"] == pytest.approx(named(case.units)["G7-1"].q_max_mvar)
    assert losses(result.apply(case)) == pytest.approx(result.losses_mw, abs=1e-6)
    rpd.save_case(result.apply(case), tmp_path / "new.raw")
    assert_delivered(tmp_path / "new.raw", result)


def test_a_plant_shares_by_one_rmpct_for_all_its_machines(tmp_path):
    text = (CONTROLS / "shared-remote.raw").read_text().replace("1,1,50.0", "1,1,20.0", 1)
    second = next(line for line in text.splitlines() if line.startswith("2,'1',61"))
    case = load_text(tmp_path / "a.raw", text.replace(second, f"{second}\n2,'2'{second[5:]}"))
    assert [unit.q_share_pct for unit in case.units] == [20, 25, 25]


def test_unknown_buses_of_controls_are_noted(tmp_path):
    text = raw_text(
        33,
        GENERATOR=V33["GENERATOR"].replace("3,'1',50,0,200,-200,1.02,0", "3,'1',50,0,200,-200,1,9"),
        TRANSFORMER=V33["TRANSFORMER"].replace("360,1,2,", "360,1,9,"),
        SWITCHED_SHUNT="2,1,0,1,1.05,0.95,9,100,'',10,2,10",
    )
    case = load_text(tmp_path / "a.raw", text)
    assert [
        word in note for word, note in zip(("CONT", "IREG", "SWREM"), case.notes, strict=True)
    ] == [True] * 3
    assert [it[-1].regulated_bus for it in (case.branches, case.units, case.shunts)] == [
        None,
        None,
        "2",
    ]


def test_a_load_keeps_its_law_and_is_taken_at_the_stored_voltage(tmp_path):
    buses = V33["BUS"].replace("132,1,1,1,1,1,0", "132,1,1,1,1,0.95,-5")
    load = "2,'1',1,1,1,100,20,30,10,20,-20,1"
    old, new = tmp_path / "old.raw", tmp_path / "new.raw"
    assert load_text(old, raw_text(33, LOAD=load)).loads[0].taken_at_pu == 1  # no solution
    case = load_text(old, raw_text(33, BUS=buses, LOAD=load))
    drawn = 100 + 20j + (30 + 10j) * 0.95 + (20 + 20j) * 0.95**2
    assert (case.loads[0].p_mw, drawn_mva(case.loads[0])) == (150, pytest.approx(drawn))
    for original in (old, None):
        rpd.save_case(case.with_load("L2-1", p_mw=75, q_mvar=100), new, original=original)
        line = split_raw(new.read_text(), "new").first_lines("LOAD")[0]
        parts = [line[name] for name in ("PL", "IP", "YP", "QL", "IQ", "YQ")]
        assert parts == pytest.approx([50, 15, 10, 40, 20, -40])
    assert "keep their voltage law" in written(tmp_path, old.read_text())[2]
    rpd.save_case(case, tmp_path / "new.m")
    assert plain_ppc(tmp_path / "new.m")["bus"][1, 2:4] == pytest.approx([drawn.real, drawn.imag])


def test_any_other_law_becomes_the_nearest_parabola(tmp_path):
    case = hub().with_load("town", p_law=[(1, 1.3)], taken_at_pu=0.97)
    assert "nearest their law: town" in "".join(rpd.save_case(case, tmp_path / "a.raw"))
    load = rpd.load_case(tmp_path / "a.raw").loads[0]
    for vm in (0.95, 0.97, 1.0):
        assert drawn_mva(replace(load, taken_at_pu=vm)).real == pytest.approx(
            200 * vm**1.3, abs=1e-3
        )


@pytest.mark.parametrize(("code", "column"), [(2, "q1"), (3, "p1")])
def test_a_band_of_flow_moves_to_the_new_flow(tmp_path, code, column):
    transformer = V33["TRANSFORMER"].replace("1,2,1.1,0.9,1.03,1.01", f"{code},0,1.1,0.9,4,-2")
    text = raw_text(33, TRANSFORMER=transformer.replace("1,1,1,0,0,2", "1,1,1,0.01,-0.03,2"))
    result, raw, notes = written(tmp_path, text)
    flow = result.branches.loc["1-2-1", {"q1": "q_from_mvar", "p1": "p_from_mw"}[column]]
    assert [raw.windings()[0][edge] for edge in ("VMI", "VMA")] == pytest.approx(
        [flow - 3, flow + 3]
    )
    network = with_controls_on(tmp_path / "new.raw", transformerReactivePowerControl="true")[2]
    assert network.get_2_windings_transformers()[column].item() == pytest.approx(flow, abs=0.1)
    assert notes == ""


@pytest.mark.parametrize(
    ("code", "limits", "column"), [(2, "1.1,0.9", "q_from_mvar"), (3, "10,-10", "p_from_mw")]
)
def test_a_tap_outside_its_band_of_flow_acts_and_is_written_there(tmp_path, code, limits, column):
    def text(code, middle):
        control = f"{code},0,{limits},{middle + 5},{middle - 5}"
        transformer = V33["TRANSFORMER"].replace("1,2,1.1,0.9,1.03,1.01", control)
        return raw_text(33, TRANSFORMER=transformer, BRANCH=V33["BRANCH"] + "\n1,2,'L',0.01,0.2")

    def flow(name):
        return rpd.power_flow(rpd.load_case(tmp_path / name)).branches[column]["1-2-1"]

    (tmp_path / "off.raw").write_text(text(-code, 0))
    (tmp_path / "on.raw").write_text(text(code, middle := flow("off.raw") + 10))
    assert flow("on.raw") == pytest.approx(middle, abs=5)
    case = rpd.load_case(tmp_path / "on.raw")
    rpd.save_case(case, tmp_path / "new.raw", original=tmp_path / "on.raw")
    again = rpd.load_case(tmp_path / "new.raw")
    assert [len([it for it in each.notes if "and act" in it]) for each in (case, again)] == [1, 0]
    assert flow("new.raw") == pytest.approx(flow("on.raw"))
    # On other loads the tap would act again, which is no fault of the file that is written.
    loads = [replace(it, p_mw=1.3 * it.p_mw, q_mvar=3 * it.q_mvar) for it in case.loads]
    rpd.save_case(case.replace(loads=loads), tmp_path / "more.raw", original=tmp_path / "on.raw")
    assert flow("more.raw") == pytest.approx(middle, abs=5)


ELECTRONICS = {
    "VSC DC LINE": "'LINK',1,0\n2,2,1,5,1.0,0,0,0,0,0,1,30,-10,0\n1,1,2,100,1.0",
    "FACTS DEVICE": "'SVC',3,0,1,0,0,1.02,50",
}


def test_shunts_that_watch_other_devices_and_electronics_get_the_new_state(tmp_path):
    shunts = (
        "2,1,0,1,1.05,0.95,0,100,'',5,4,5",
        "1,3,0,1,0.2,0.1,3,100,'',0,1,5",
        "3,5,0,1,0.9,0.7,2,100,'',0,1,5",
        "1,4,0,1,0.9,0.7,2,100,'LINK',0,1,5",
        "3,6,0,1,0.9,0.7,3,100,'SVC',0,1,5",
        "3,3,0,1,0.9,0.7,2,100,'',0,1,5",
    )
    text = raw_text(33, SWITCHED_SHUNT="\n".join(shunts), **ELECTRONICS)
    result, raw, notes = written(tmp_path, text)
    vm, q = result.buses.vm_pu, result.setpoints.q_mvar
    bank = result.apply(rpd.load_case(tmp_path / "old.raw")).shunts[1].b_mvar
    parts = (
        (q["G3-1"] + 200) / 400,
        bank / 20,
        (q["LINK-from"] + 10) / 40,
        (q["FACTS-SVC-3"] + 50) / 100,
    )
    halves = 0.05, 0.05, 0.1, 0.1, 0.1, 0.1
    middles = [vm["2"], *np.clip(parts, halves[1:5], 1 - np.array(halves[1:5])), 0.8]
    lines = raw.first_lines("SWITCHED SHUNT")
    assert [it["VSWLO"] for it in lines] == pytest.approx(np.subtract(middles, halves))
    assert [it["VSWHI"] for it in lines] == pytest.approx(np.add(middles, halves))
    # The TSO's own devices keep their targets.
    assert [line["ACSET"] for line in raw.records["VSC DC LINE"][0][1:]] == [1, 1]
    assert (raw.first_lines("FACTS DEVICE")[0]["VSET"], notes) == (pytest.approx(1.02), "")
    assert rpd.load_case(tmp_path / "old.raw").buses[1].watched_by == "SS3-3"


def test_a_tap_with_load_drop_compensation_has_its_voltage_held(tmp_path):
    text = (CONTROLS / "tap-band.raw").read_text().replace("25,0,0.0,0.0", "25,0,0.0,0.05")
    result, raw, notes = written(tmp_path, text, start="case")
    (winding,), old = raw.windings(), split_raw(text, "old").windings()[0]
    assert (winding.source, notes) == (old.source, "")
    bus = result.buses.loc[winding.text("CONT")]
    assert bus.vm_pu == pytest.approx(bus.vm0_pu, abs=1e-7)
    assert "held voltage" in " ".join(result.binding.limit)


def test_each_grid_of_a_day_delivers(tmp_path):
    old, schedule = tmp_path / "old.raw", tmp_path / "day.csv"
    old.write_text(random_raw(1))
    schedule.write_text("time,load:total\n2025-01-01 00:00,180\n2025-01-01 01:00,260\n")
    places = ["--out", str(tmp_path / "day"), "--save-cases", str(tmp_path / "grids")]
    assert main(["day", str(old), str(schedule), "--workers", "1", *places]) == 0
    day = rpd.Day.load(tmp_path / "day")
    for label, path in zip(day.labels, sorted((tmp_path / "grids").glob("grid*")), strict=True):
        assert_delivered(path, day.result(label))


def test_a_conversion_keeps_a_banks_steps_or_names_it(tmp_path):
    band = {"regulated_bus": "hub", "target_pu": 1.0, "band_pu": 0.04}
    steps = (-20, -10, 0, *range(2, 24, 2), 37)
    banks = [rpd.Shunt(name, "far", g_mw=0.1, b_mvar=4, steps_mvar=steps, **band) for name in "ab"]
    case = hub().replace(shunts=banks)
    notes = rpd.save_case(case, tmp_path / "a.raw")
    assert [it.rpartition(": ")[2] for it in notes if is_warning(it)] == ["b."]
    again = rpd.load_case(tmp_path / "a.raw")
    assert (again.shunts[-1].steps_mvar, losses_and_shunts(again)) == (
        steps,
        pytest.approx(losses(case)),
    )


def test_matpower_gets_the_terminal_voltages_and_a_warning(tmp_path):
    case = hub((20, 80))
    notes = rpd.save_case(case, tmp_path / "hub.m")
    assert pypower_losses(plain_ppc(tmp_path / "hub.m")) == pytest.approx(losses(case), abs=1e-6)
    assert [it.rpartition(": ")[2] for it in notes if is_warning(it)] == ["far, near."]


@pytest.mark.parametrize(
    "control",
    [
        {"regulated_bus": "dam", "target_pu": 1.0},
        {
            "regulated_bus": "far",
            "regulated_branch": "far-hub",
            "target_pu": None,
            "target_mvar": 9,
        },
    ],
)
def test_a_control_that_raw_lacks_is_named_and_its_flow_is_kept(tmp_path, control):
    case = hub().with_unit("far", **control)
    notes = rpd.save_case(case, tmp_path / "hub.raw")
    assert [it.rpartition(": ")[2] for it in notes if is_warning(it)] == ["far."]
    assert with_controls_on(tmp_path / "hub.raw")[0] == pytest.approx(losses(case), abs=1e-5)
