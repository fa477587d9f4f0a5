"""A power flow reuses the arrays of a case that differs in its loads alone, and nobody can tell."""

import pickle
from dataclasses import replace

import pytest
from networks import adding, published, triangle

import rpd
from rpd.grid.grid import build_grid

CHANGES = {
    "scaled": lambda c: c.replace(loads=[replace(it, p_mw=1.1 * it.p_mw) for it in c.loads]),
    "moved": lambda c: c.with_load(c.loads[0].name, bus=c.loads[-1].bus),
    "switched off": lambda c: c.with_load(c.loads[0].name, in_service=False),
    "renamed case": lambda c: c.replace(name="other", loads=c.loads[1:]),
}


def assert_same_as_from_scratch(case, found, **options):
    wanted = rpd.power_flow(pickle.loads(pickle.dumps(case)), **options)
    assert (repr(found), found.losses_mw, found.notes) == (
        repr(wanted),
        wanted.losses_mw,
        wanted.notes,
    )
    for table in ("buses", "branches", "units"):
        assert getattr(found, table).equals(getattr(wanted, table))


@pytest.mark.parametrize("options", [{}, {"slack": "distributed", "q_limits": True}])
@pytest.mark.parametrize("change", CHANGES)
def test_new_loads_need_no_new_grid(change, options, monkeypatch):
    case, built = pickle.loads(pickle.dumps(published("case30"))), []
    monkeypatch.setattr(
        "rpd.studies.power_flow.build_grid", lambda *given: built.append(1) or build_grid(*given)
    )
    before = rpd.power_flow(case, **options).losses_mw
    changed = CHANGES[change](case)
    found = rpd.power_flow(changed, **options)
    assert len(built) == 1
    assert found.losses_mw != before == rpd.power_flow(case, **options).losses_mw
    assert_same_as_from_scratch(changed, found, **options)


def test_any_other_change_is_seen():
    case = triangle()
    for changed in (case.with_branch(case.branches[0].name, x_pu=0.3), case.replace(base_mva=90)):
        rpd.power_flow(case.replace())
        assert_same_as_from_scratch(changed, rpd.power_flow(changed))


def test_the_note_on_loads_at_dead_buses_follows_the_loads():
    case = adding(triangle(), buses=[rpd.Bus("far")], loads=[rpd.Load("farm", "far", p_mw=3)])
    rpd.power_flow(case)
    assert "4.0 MW" in " ".join(rpd.power_flow(case.with_load("farm", p_mw=4)).notes)
    assert "farm" not in " ".join(rpd.power_flow(case.with_load("farm", bus="city")).notes)
