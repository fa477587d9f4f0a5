"""Which optima are kept when there is no room for all."""

import numpy as np
import pytest

from rpd.market.follower.route import KnownOptima


@pytest.fixture(autouse=True)
def room_for_ten(monkeypatch):
    monkeypatch.setattr("rpd.market.follower.route._KEPT_BYTES", 10 * 8)


def kept(prices, is_sweep):
    optima = KnownOptima(is_sweep)
    for price in prices:
        optima.keep(price, np.array([float(price)]))
    return optima


def test_a_sweep_keeps_optima_from_all_along_its_way():
    optima = kept(range(101), is_sweep=True)
    assert len(optima) == 10
    assert max(abs(optima.nearest(price) - price) for price in range(101)) <= 10


def test_a_search_keeps_the_ends_of_the_interval_that_it_narrows():
    halves = [50 + 2.0**-k for k in range(1, 30)]
    optima = kept([*range(30, 52), *halves], is_sweep=False)
    assert optima.around(50 + 2.0**-30) == (50, halves[-1])


def test_rough_optima_take_half_the_room_and_keep_their_fixed_variables_exact():
    optima = KnownOptima(is_sweep=False)
    for price in range(50):
        optima.keep_rough(price, np.array([price / 10, 0.1]), slice(1, 2))
    assert (len(optima), optima.is_rough(49)) == (10, True)
    assert optima[49].tolist() == [pytest.approx(4.9), 0.1]
    assert optima.on_line(48.5, 48, 49).tolist() == [pytest.approx(4.85), 0.1]
    optima.keep(49, np.array([4.9, 0.1]))
    optima.make_room()
    assert (len(optima), optima.is_rough(49)) == (1, False)


def test_a_snapshot_does_not_see_what_is_kept_later():
    optima = kept([0, 4], is_sweep=False)
    before = optima.snapshot()
    optima.keep(2, np.array([9.0]))
    assert before.on_line(1, *before.around(1)).tolist() == [1.0]
    assert optima.on_line(1, *optima.around(1)).tolist() == [4.5]
