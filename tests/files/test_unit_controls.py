"""Controls that a unit table gives."""

import pandas as pd
import pytest
from controlled import hub
from files_support import DATA

import rpd

PLAIN = hub().with_unit(["far", "near"], regulated_bus=None, target_pu=None, q_share_pct=None)


def read(tmp_path, text, case=PLAIN):
    (tmp_path / "units.csv").write_text(text, "utf-8")
    return rpd.load_case(case, units=tmp_path / "units.csv")


def test_remote_control_in_kv_and_by_a_buss_label(tmp_path):
    text = "Unit;Regulated bus;Target (kV);Q share (%)\nfar;Town;129,36;50 %\nnear;hub;129,36;50\n"
    case = read(tmp_path, text, PLAIN.with_bus("hub", label="Town"))
    assert [unit.regulated_bus for unit in case.units] == [None, "hub", "hub"]
    assert rpd.power_flow(case).losses_mw == pytest.approx(rpd.power_flow(hub()).losses_mw)


def test_a_bus_with_no_target_is_held_from_the_answer_on(tmp_path):
    case = read(tmp_path, "name,regulated_bus\nfar,dam\n", hub().with_unit("dam", v_set_pu=None))
    assert rpd.power_flow(case).buses.vm_pu["far"] == 1.0
    result = rpd.predispatch(read(tmp_path, "name,regulated_bus\nfar,hub\n"), paper=True)
    assert result.instructions.target_pu["far"] == result.buses.vm_pu["hub"]


def test_limits_curves_and_borders(tmp_path):
    text = "name,Q min,Q max,capability curve,at border\n"
    text += "dam,-5,7,,yes\nfar,,,100 -20 40.5 | 0 -60 120,\nnear,,9,,no\n"
    case = read(tmp_path, text, PLAIN.with_unit("near", q_curve=[(0, -1, 1)]))
    dam, far, near = case.units
    assert (dam.q_min_mvar, dam.q_max_mvar, near.q_max_mvar, near.q_curve) == (-5, 7, 9, ())
    assert far.q_curve == ((0, -60, 120), (100, -20, 40.5))
    assert [bus.name for bus in case.buses if bus.border] == ["dam"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,remote bus\nfar,hubb\n", "line 2: no bus is named 'hubb' .did you mean 'hub'"),
        ("name,remote bus\nfar,HUB\n", "did you mean 'hub'"),
        ("name,target_pu,target_kv\nfar,1,132\n", "the target is given twice"),
        ("name,q_curve\nfar,0 -60\n", "'0 -60' is no curve; write P, Q min and Q max"),
        ("name,q_curve\nfar,0 60 -60\n", "line 2: .*no Q min above its Q max"),
        ("name,rmpct\nfar,0\n", "line 2: .*give a number above 0"),
        ("name,target_pu\nfar,226.5\n", "226.5 is not per unit; .* head the column target_kv"),
        ("name,remote bus,target_kv\nfar,hub,1.02\n", "is 1.02, but bus .hub. is at 132 kV"),
        ("name,x_d\nfar,185\n", "line 2, column .x_d.: 185 is not per unit"),
    ],
)
def test_faults_name_their_line(tmp_path, text, message):
    with pytest.raises(rpd.InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("separator_and_mark", [",.", ";,"])
def test_whole_numbers_as_pandas_writes_them(tmp_path, separator_and_mark):
    grid = rpd.load_case(DATA / "fjord.m")
    grid = grid.with_unit("G10-1", label="7").with_unit("G40-1", label="8")
    columns = {"regulated_bus": [20, None], "owner": [4, None], "participates": [0, None]}
    separator, mark = separator_and_mark
    text = pd.DataFrame({"name": [7.0, 8.0], **columns}).to_csv(
        index=False, sep=separator, decimal=mark
    )
    assert f"20{mark}0" in text
    expected = grid.with_unit("G10-1", regulated_bus="20", owner="4", participates=False)
    assert read(tmp_path, text, grid) == expected


def test_a_name_that_really_ends_in_point_zero_is_kept(tmp_path):
    case = PLAIN.with_bus("hub", label="3.0").with_bus("dam", label="3")
    assert read(tmp_path, "name,regulated_bus\nfar,3.0\n", case).units[1].regulated_bus == "hub"
