"""One point is "before" everywhere, limits are the file's, and people's names stand for ids."""

import re
from dataclasses import replace
from uuid import NAMESPACE_OID, uuid5

import numpy as np
import pandas as pd
import pytest
from networks import triangle

import rpd
from rpd.case.labels import Names, outages_by_id

UUID = re.compile(r"[0-9a-f]{8}-[0-9a-f]{4}-")


def congested():
    case = triangle()
    return case.with_branch(case.branches[0].name, rating_mva=5.0)


def with_uuids(case):
    """Each element's name becomes its label."""

    def renamed(element):
        ids = ("name", "bus", "from_bus", "to_bus")
        new = {it: uuid_of(getattr(element, it)) for it in ids if hasattr(element, it)}
        return replace(element, **new, label=element.name)

    tables = ("buses", "branches", "units", "loads", "shunts")
    return case.replace(**{it: [*map(renamed, getattr(case, it))] for it in tables})


def uuid_of(name):
    return str(uuid5(NAMESPACE_OID, name))


@pytest.mark.parametrize(
    "settings", [{}, {"start": "allocate"}, {"paper": True}, {"voltage_band_pu": (1.03, 1.05)}]
)
def test_before_is_the_cases_own_power_flow_whatever_the_start(settings):
    case = congested()
    own = rpd.power_flow(case, q_limits=True)
    result = rpd.predispatch(case, price=0.1, **settings | {"secure": False})
    assert np.allclose(result.buses.vm0_pu, own.buses.vm_pu) == (not settings)
    np.testing.assert_allclose(result.buses.vm_before_pu, own.buses.vm_pu, atol=1e-6)
    np.testing.assert_allclose(result.setpoints.q_before_mvar, own.units.q_mvar, atol=1e-3)
    branches = result.branches
    np.testing.assert_allclose(branches.loading_before_pct, own.branches.loading_pct, rtol=1e-5)
    assert branches.rating_mva.iloc[0] == 5
    assert branches.loading_pct.iloc[0] == result.warning_sizes["congestion"] > 100
    text = str(result)
    assert re.search(rf"Losses +{own.losses_mw:.3f} ", text)
    assert ("Losses at the start" in text) == ("Shifted unpaid" in text) == bool(settings)


def test_a_bus_with_no_limits_shows_the_assumed_ones_also_if_it_is_past_them():
    case = triangle()
    case = case.replace(
        buses=[replace(it, v_min_pu=None, v_max_pu=None) for it in case.buses],
        units=[replace(it, v_set_pu=1.07) for it in case.units],
    )
    buses = rpd.predispatch(case, price=0.1).buses
    assert buses.vm_pu.max() > 1.05
    assert {*buses.v_min_pu, *buses.v_max_pu} == {0.95, 1.05}


def test_no_id_shows_where_there_is_a_name(tmp_path):
    plain = congested()
    result = rpd.predispatch(with_uuids(plain), price=0.1, payments=True)
    name = plain.branches[0].name
    assert f"redispatch: {name} at" in result.warnings[0]
    assert result.findings[0].element == result.branches.index[0] == uuid_of(name)
    assert "Without the outage limits" not in str(rpd.predispatch(plain, price=1e3))
    result.report(tmp_path / "report.html")
    panels = [axes for figure in result.figures().values() for axes in figure.axes]
    ticks = [it.get_text() for on in panels for it in on.get_xticklabels() + on.get_yticklabels()]
    assert {name, plain.buses[0].name, plain.units[0].name} <= set(ticks)
    for text in (str(result), result._repr_html_(), (tmp_path / "report.html").read_text("utf-8")):
        assert not UUID.search(text)


def test_no_two_elements_read_the_same():
    a, b, c = map(uuid_of, "abc")
    names = Names([(a, "T1"), (b, "T1"), (c, "L"), ("7", "Oslo"), ("8", "Bus"), ("8", "Unit")])
    assert [*map(names, (a, c, "7", "8"))] == [f"T1 ({a[:8]})", "L", "7 Oslo", "8"]
    assert Names([("8", "Bus 8    TV")])("8") == "Bus 8 TV"
    assert names.within(f"7 MW on {c}.") == "7 MW on L."


def test_an_outage_may_go_by_a_label_that_only_one_element_has():
    first, second, *_ = lines = with_uuids(triangle()).branches
    both = {"both": [first.label, second.name]}
    assert outages_by_id(both, lines) == {"both": [first.name, second.name]}
    with pytest.raises(rpd.InputError, match=f"several elements .* {second.name}"):
        outages_by_id([first.label], [first, replace(second, label=first.label)])


def test_a_table_gives_the_outages_that_are_studied():
    case = with_uuids(triangle())
    table = pd.DataFrame({"outage": "both", "element": [it.label for it in case.branches[:2]]})
    by_id = {"both": [it.name for it in case.branches[:2]]}
    one, other = (rpd.predispatch(case, price=0.1, outages=it) for it in (table, by_id))
    assert one.studies == other.studies
    assert one.studies["outages"].table[["outage", "kind"]].values.tolist() == [["both", "group"]]
