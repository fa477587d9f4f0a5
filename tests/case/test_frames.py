"""A case's elements as tables, out and back in."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from networks import cases, published, triangle

import rpd
from rpd.case.elements import TABLES


@given(cases())
def test_every_table_rebuilds_its_elements_from_nothing(case):
    for name in TABLES:
        table = case.table(name)
        renamed = case.with_table(name, table if name == "buses" else table.rename("new {}".format))
        assert renamed.table(name).reset_index(drop=True).equals(table.reset_index(drop=True))
        assert renamed.with_table(name, table) == case


def test_changed_rows_equal_single_changes_and_the_others_are_shared():
    case = published("nordic44")
    loads = case.table("loads")
    first = loads.index[0]
    loads.loc[first, "p_mw"] = 12.5
    for table in (loads, loads[["p_mw"]], loads.reset_index()):
        changed = case.with_table("loads", table)
        assert changed == case.with_load(first, p_mw=12.5) != case
        assert all(new is old for new, old in zip(changed.loads[1:], case.loads[1:], strict=True))


def test_rows_are_added_and_removed_and_empty_cells_are_defaults():
    case = triangle()
    branches = case.table("branches").drop("east-city")
    branches.loc["new", ["from_bus", "to_bus", "x_pu"]] = "east", "city", 0.1
    new = rpd.Branch("new", "east", "city", x_pu=0.1)
    assert case.with_table("branches", branches).branches == (*case.branches[:2], new)
    units = case.table("units")
    units.loc["gas", "v_set_pu"] = np.nan
    assert case.with_table("units", units) == case.with_unit("gas", v_set_pu=None)


def test_columns_that_have_been_through_a_file_come_back():
    case = triangle()
    text = case.table("units")[["p_mw", "owner", "q_max_mvar", "participates"]].to_csv()
    for how in ({}, {"dtype_backend": "numpy_nullable"}):
        assert case.with_table("units", pd.read_csv(io.StringIO(text), **how)) == case


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda it: it.assign(p_mv=1), "no field 'p_mv' .did you mean 'p_mw'"),
        (lambda it: it.assign(p_mw=[np.nan, 1]), "load 'homes': p_mw is nan"),
        (lambda it: it.assign(bus="nowhere"), "'nowhere' is not a bus"),
        (lambda it: it.loc[["mill"], ["p_mw"]], "it lacks homes"),
        (lambda it: it.reset_index(drop=True), "name is 0; give text"),
        (lambda it: pd.concat([it, it]), "2 loads are named 'homes'"),
        (lambda it: it.p_mw, "give a DataFrame"),
    ],
)
def test_a_bad_table_is_refused(change, message):
    with pytest.raises(rpd.InputError, match=message):
        triangle().with_table("loads", change(triangle().table("loads")))


def test_an_unknown_table_is_refused():
    with pytest.raises(rpd.InputError, match="no table 'lines'; give one of buses"):
        triangle().table("lines")


def test_an_element_shows_only_what_is_not_a_default():
    assert repr(triangle().loads[1]) == "Load('mill', 'east', p_mw=30, q_mvar=9)"
