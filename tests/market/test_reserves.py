import numpy as np
import pytest
from networks import ENGINES, solved, triangle

import rpd

NORDIC = rpd.load_case("nordic44")


def room_up_by_hand(points):
    """Eqs. 11 and 13, solved for Q."""
    p, v, xd = points.p_mw / points.rating_mva, points.v_set_pu, points.xd_pu
    field = np.sqrt((v * points.eq_max_pu / xd) ** 2 - p**2) - v**2 / xd
    return np.minimum(field, np.sqrt(1 - p**2)) * points.rating_mva - points.q_mvar


def test_room_is_measured_to_the_real_curve():
    result = solved("nordic44")
    points = result.setpoints
    assert points.room_up_mvar.to_numpy() == pytest.approx(room_up_by_hand(points), abs=1e-3)
    assert result.reserves.room_up_mvar.sum() == pytest.approx(points.room_up_mvar.sum())


@pytest.mark.parametrize("engine", ENGINES)
def test_a_share_is_held_where_the_plain_run_uses_it_up(engine):
    plain = solved("nordic44", step=0.1)
    result = rpd.predispatch(NORDIC, paper=True, reserve_share=0.8, engine=engine, step=0.1)
    assert (plain.reserves.room_up_mvar < 0.1 * plain.reserves.room_up0_mvar).any()
    room = room_up_by_hand(result.setpoints).groupby(result.setpoints.area).sum()
    assert (room >= 0.8 * result.reserves.room_up0_mvar - 1e-3).all()
    assert (result.reserves.room_down_mvar >= 0.8 * result.reserves.room_down0_mvar - 1e-3).all()
    study = result.studies["reserves"]
    assert study.table.binds.any()
    assert study.numbers["price_without"] == plain.price
    assert study.numbers["extra_cost"] == pytest.approx(plain.savings - result.savings, abs=0.01)
    assert study.numbers["extra_cost"] > 100


def test_the_start_moves_to_hold_a_reserve_that_it_lacks():
    plain = solved("nordic44")
    wanted = plain.reserves.room_up0_mvar["22"] + 50
    result = rpd.predispatch(NORDIC, paper=True, reserve_mvar={"22": wanted})
    assert result.reserves.room_up0_mvar["22"] >= wanted
    assert result.reserves.room_up_mvar["22"] == pytest.approx(wanted, abs=1e-3)
    assert "starting set points moved" in result.studies["reserves"].summary


def test_a_reserve_on_q_boxes():
    room = solved("case14").reserves.iloc[0]
    assert (
        min(room.room_up_mvar / room.room_up0_mvar, room.room_down_mvar / room.room_down0_mvar)
        < 0.999
    )
    result = solved("case14", reserve_share=0.999)
    held = result.reserves.iloc[0]
    assert held.room_up_mvar >= 0.999 * room.room_up0_mvar - 1e-4
    assert held.room_down_mvar >= 0.999 * room.room_down0_mvar - 1e-4
    assert result.studies["reserves"].table.binds.all()


def test_a_reserve_of_zero_changes_nothing():
    result = rpd.predispatch(NORDIC, paper=True, reserve_mvar=0)
    assert result.savings == pytest.approx(solved("nordic44").savings, abs=0.01)


def test_an_impossible_reserve_names_the_area():
    with pytest.raises(rpd.SolveError, match=r"area '22' has 10\d\.\d MVAr up"):
        rpd.predispatch(NORDIC, paper=True, reserve_mvar={"22": 5000})


def test_the_users_own_start_is_never_moved():
    with pytest.raises(rpd.SolveError, match="own set points do not hold the reserve"):
        rpd.predispatch(NORDIC, paper=True, reserve_mvar=5000, start="case")


def test_an_unknown_area_is_refused():
    with pytest.raises(rpd.InputError, match=r"'NO9'.*the areas are '11'"):
        rpd.predispatch(NORDIC, paper=True, reserve_share={"NO9": 0.5})


def test_a_reserve_that_never_binds_needs_no_second_run(monkeypatch):
    plain = rpd.predispatch(triangle(), paper=True)
    monkeypatch.setattr("rpd.method.Method.other_deal", lambda *_: pytest.fail("a second run"))
    numbers = (
        rpd.predispatch(triangle(), paper=True, reserve_share=0.01).studies["reserves"].numbers
    )
    assert numbers["extra_cost"] == 0
    assert numbers["savings_without"] == pytest.approx(plain.savings, rel=1e-4)
