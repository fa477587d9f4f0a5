"""PyPSA's files. PyPSA 1.4 exported the fixtures, and its `pf` gave the figures pinned here."""

import gzip
import math
import shutil
import sys

import pandas as pd
import pytest
from files_support import DATA, grid_of, losses, named, unlabelled

import rpd

# Generation less load, and less what the shunt at Town draws.
LOSSES_MW = 2.6842425769299636 - 1e-5 * (110 * 0.9851405451441198) ** 2
VOLTAGES = {
    "North": (1.0191, 0.0),
    "East": (1.0195708529043508, -0.8456999926096832),
    "South": (1.022256812863906, -0.9704184706715635),
    "Town": (0.9851405451441198, -4.737186798356145),
    "Mill": (1.0008, -1.6110310241534547),
    "Farm": (0.9493541351851085, -156.43272782701567),
    "Isle": (1.0179175386657335, -0.14377585823706235),
    "Skerry": (1.02, 0.0),
}


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(DATA / "pypsa", tmp_path / "grid")


@pytest.fixture
def netcdf(tmp_path):
    """The same network as the folder."""
    (tmp_path / "grid.nc").write_bytes(gzip.decompress((DATA / "pypsa.nc.gz").read_bytes()))
    return tmp_path / "grid.nc"


@pytest.fixture
def two_buses(tmp_path):
    for table, text in {
        "buses": "name,v_nom\nNorth,220\nSouth,220",
        "generators": "name,bus,control,p_nom,p_set\n"
        "Dam,North,Slack,400,200\nHarbour gas,South,PV,200,100",
        "lines": "name,bus0,bus1,r,x,s_nom\nLink road,North,South,5,30,500",
        "loads": "name,bus,p_set,q_set\nTown,South,295,90",
    }.items():
        (tmp_path / f"{table}.csv").write_text(text)
    return tmp_path


def change(folder, table, name, **cells):
    frame = pd.read_csv(folder / f"{table}.csv", index_col="name", dtype=str)
    for column, cell in cells.items():
        frame.loc[name, column] = str(cell)
    frame.to_csv(folder / f"{table}.csv")


def problems(folder):
    with pytest.raises(rpd.InputError) as caught:
        rpd.load_case(folder)
    return [problem.partition(";")[0] for problem in caught.value.problems]


def test_every_kind_of_component_gives_pypsas_power_flow():
    flow = rpd.power_flow(rpd.load_case(DATA / "pypsa"))
    assert flow.losses_mw == pytest.approx(LOSSES_MW, abs=1e-7)
    assert list(flow.buses.index) == list(VOLTAGES)
    for bus, voltage in VOLTAGES.items():
        assert flow.buses.loc[bus, ["vm_pu", "va_deg"]].tolist() == pytest.approx(voltage, abs=1e-7)


def test_a_solved_folder_is_checked(folder):
    for bus, (vm_pu, va_deg) in VOLTAGES.items():
        change(folder, "buses", bus, v_mag_pu=vm_pu, v_ang=math.radians(va_deg))
    assert rpd.load_case(folder).warnings == ()
    change(folder, "buses", "Farm", v_mag_pu=0.9)
    assert "Farm" in rpd.load_case(folder).warnings[0]


def test_limits_and_notes():
    case = rpd.load_case(DATA / "pypsa")
    branches, units = named(case.branches), named(case.units)
    assert (branches["North-East-1"].rating_mva, branches["Town-Farm-1"].rating_mva) == (350, 80)
    tap = branches["Town-Farm-1"]
    assert (tap.ratio_min, tap.ratio_max, tap.tap_positions) == pytest.approx((0.865, 1.135, 19))
    assert (units["GNorth-2"].p_min_mw, units["GNorth-2"].p_max_mw) == (40, 360)
    assert (units["GEast-1"].p_min_mw, units["GEast-1"].p_max_mw) == (-30, 0)
    assert named(case.loads)["STTown-1"].p_mw == -3.4814
    assert [note.partition(":")[0] for note in case.notes] == [
        "Buses of other carriers than AC are out of service",
        "Of several snapshots, only the first is read",
        "PyPSA has no reactive limits; give the units' ratings in a unit table.",
        "HVDC ends that cannot set their Q are fixed injections",
        "Storage units are fixed injections",
    ]


def test_a_plain_folder_gives_these_values(tmp_path):
    for table, text in {
        "buses": "name,v_nom\nA,380\nB,380",
        "generators": "name,bus,control,p_nom,p_set\nG,A,Slack,300,80",
        "lines": "name,bus0,bus1,r,x,s_nom\nL,A,B,10,100,500",
        "loads": "name,bus,p_set,q_set\nD,B,100,10",
    }.items():
        (tmp_path / f"{table}.csv").write_text(text)
    case, bus = (
        rpd.load_case(tmp_path),
        {"base_kv": 380, "area": "1"},
    )
    z = {"r_pu": 6.925207756232688e-05, "x_pu": 0.0006925207756232687}
    assert (case.base_mva, case.frequency_hz) == (1, 60)
    assert [it.label for table in grid_of(case)[3:] for it in table] == ["D", "G"]
    assert grid_of(unlabelled(case)) == (
        (rpd.Bus("A", reference=True, **bus), rpd.Bus("B", **bus)),
        (rpd.Branch("A-B-1", "A", "B", rating_mva=500, **z),),
        (),
        (rpd.Load("LB-1", "B", p_mw=100, q_mvar=10),),
        (rpd.Unit("GA-1", "A", p_mw=80, v_set_pu=1, p_min_mw=0, p_max_mw=300),),
    )


def test_an_optimised_network_runs_at_its_dispatch_and_capacities(folder):
    change(folder, "generators", "Sun", p_set="", p_nom_extendable=True, p_nom_opt=70)
    change(folder, "lines", "Plain", s_nom_extendable=True, s_nom_opt=1000)
    (folder / "generators-p.csv").write_text(",Sun,Wind\n0,44.5,1\n")
    case = rpd.load_case(folder)
    sun, wind = case.units[0], case.units[3]
    assert (sun.p_mw, sun.p_max_mw, wind.p_mw, case.branches[0].rating_mva) == (44.5, 70, 10, 700)
    assert "Components without p_set run at their stored output: Sun." in case.notes


@pytest.mark.parametrize("name", ["pypsa-optimised", "pypsa-optimised.nc.gz"])
def test_an_optimised_network_keeps_its_phase_shift_and_what_its_link_delivers(tmp_path, name):
    """The link has a piecewise efficiency. The losses are `pf`'s, with those two results set."""
    path = DATA / name
    if path.is_file():
        pytest.importorskip("netCDF4")
        (path := tmp_path / "grid.nc").write_bytes(gzip.decompress((DATA / name).read_bytes()))
    case = rpd.load_case(path)
    assert case.branches[-1].shift_deg == pytest.approx(-10.7429587)
    assert [it.p_mw for it in case.loads[2:]] == pytest.approx([328.57143, -237.14286, -32.85714])
    assert losses(case) == pytest.approx(0.6824065188, abs=1e-7)
    assert "not read" not in str(case.notes)


def test_a_link_follows_its_curve_only_where_the_results_show_it(tmp_path):
    folder = shutil.copytree(DATA / "pypsa-optimised", tmp_path / "grid")
    change(folder, "links", "dc", p_set=328.57142857142856)
    assert rpd.load_case(folder).loads[3].p_mw == pytest.approx(-237.14286)
    change(folder, "links", "dc", p_set=100)  # PyPSA's power flow skips the curve too
    case = rpd.load_case(folder)
    assert case.loads[3].p_mw == -100
    assert case.notes[-1].endswith("not read: links-efficiency-pw.csv.")


def test_whatever_is_not_used_is_named(folder):
    change(folder, "lines", "Plain", v_ang_max=30, capital_cost=5)
    change(folder, "lines", "Spare", only_when_idle=1)
    change(folder, "links", "Subsea", delay=2)
    change(folder, "transformers", "T model", new_factor=2)
    (folder / "new_devices.csv").write_text("name,bus\nX,Town\n")
    (folder / "loads-new_series.csv").write_text(",Barn\n0,1\n")
    (folder / "generators-marginal_cost.csv").write_text(",Sun\n0,1\n")
    assert rpd.load_case(folder).notes[-1] == (
        "These files and columns are not read: lines.v_ang_max, links.delay, "
        "loads-new_series.csv, new_devices.csv, transformers.new_factor."
    )


def test_one_refusal_names_every_fault(folder):
    change(folder, "lines", "Local", type="Owm")
    change(folder, "lines", "Typed", length=0)
    change(folder, "transformers", "Pi model", s_nom=0)
    change(folder, "generators", "Gas", control="PU", q_set="lots")
    change(folder, "loads", "Barn", bus="Farn")
    (folder / "loads-p_set.csv").write_text(";Homes\n0;132,5\n")
    (folder / "processes.csv").write_text("name,bus0,active\nOn,Town,True\nOff,Town,False\n")
    (folder / "investment_periods.csv").write_text("period\n2030\n")
    assert [problem[:45] for problem in problems(folder)] == [
        "processes.csv, 'On': processes are not modell",
        "investment periods are not modelled",
        "lines.csv, 'Typed': length is 0",
        "lines.csv, 'Local': type 'Owm' is unknown (di",
        "transformers.csv, 'Pi model': s_nom is 0",
        "generators.csv, 'Gas': control is 'PU'",
        "generators.csv, 'Gas': q_set: 'lots' is not a",
        "loads.csv, 'Barn': bus 'Farn' is not in buses",
        "loads-p_set.csv: its headings are not names f",
    ]


def test_scenarios_are_refused(folder):
    change(folder, "buses", "North", scenario="wet")
    assert problems(folder) == ["buses.csv: it holds several scenarios"]


def test_the_data_of_an_inactive_component_refuses_nothing(folder):
    change(folder, "lines", "Spare", type="unknown", x="none", s_nom=-1)
    change(folder, "generators", "Idle", bus="Nowhere")
    change(folder, "transformers", "Old", bus0="Town", bus1="Mill", s_nom=0, active=False)
    change(folder, "loads", "Gone", bus="Town", p_set="inf", active=False)
    assert losses(rpd.load_case(folder)) == pytest.approx(LOSSES_MW, abs=1e-7)


@pytest.mark.parametrize("end", ["", "\n", "\r\n,,\r\n"])
def test_tables_without_rows_mean_nothing(two_buses, end):
    (two_buses / "investment_periods.csv").write_text(f"period,objective,years{end}")
    (two_buses / "processes.csv").write_text(f"name,bus0,bus1{end}")
    case = rpd.load_case(two_buses)
    assert losses(case) == pytest.approx(4.139863866, abs=1e-7)
    assert len(case.notes) == 1


def test_a_network_that_was_never_dispatched_says_so(two_buses):
    (two_buses / "generators.csv").write_text("name,bus,p_nom\nDam,North,400\nGas,South,200")
    assert rpd.load_case(two_buses).notes[0].startswith("No generator has an output")


def test_a_netcdf_file_gives_the_grid_of_its_folder(netcdf):
    pytest.importorskip("netCDF4")
    case, from_folder = rpd.load_case(netcdf), rpd.load_case(DATA / "pypsa")
    assert grid_of(case) == grid_of(from_folder)
    assert list(case.notes) == [note.replace(".csv", "") for note in from_folder.notes]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda file: file["loads_bus"].__setitem__(0, "Farn"), "loads, 'Homes': bus 'Farn'"),
        (lambda file: file.createDimension("scenario", 2), "several scenarios"),
        (lambda file: file.createDimension("lines_t_p0_i", 2_000_000), "limit of 1,000,000 rows"),
        (lambda file: file.renameVariable("buses_i", "latitude"), "no PyPSA buses"),
    ],
)
def test_a_netcdf_file_at_fault_is_refused(netcdf, spoil, cause):
    with pytest.importorskip("netCDF4").Dataset(netcdf, "a") as file:
        spoil(file)
    assert cause in problems(netcdf)[0]


def test_a_netcdf_file_that_is_cut_short_is_refused(netcdf):
    pytest.importorskip("netCDF4")
    netcdf.write_bytes(netcdf.read_bytes()[:50_000])
    assert "damaged or cut short" in problems(netcdf)[0]


def test_without_netcdf4_the_message_says_how_to_export(netcdf, monkeypatch):
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(rpd.InputError, match=r"pip install netCDF4.*export_to_csv_folder"):
        rpd.load_case(netcdf)


def test_a_unit_table_may_use_pypsas_names(two_buses):
    table = pd.DataFrame({"name": ["Harbour gas", "GNorth-1"], "rating_mva": [220, 450]})
    units = rpd.load_case(two_buses, units=table).units
    assert [(it.name, it.rating_mva) for it in units] == [("GNorth-1", 450), ("GSouth-1", 220)]
    with pytest.raises(rpd.InputError, match="did you mean 'Harbour gas'"):
        rpd.load_case(two_buses, units=table.replace("Harbour gas", "Harbor gas"))
    with pytest.raises(rpd.InputError, match="'GSouth-1' is also on row 1"):
        rpd.load_case(two_buses, units=table.replace("GNorth-1", "GSouth-1"))
    twins = rpd.load_case(two_buses).with_unit("GNorth-1", label="Harbour gas")
    with pytest.raises(rpd.InputError, match="write one of GNorth-1, GSouth-1"):
        rpd.load_case(twins, units=table)
