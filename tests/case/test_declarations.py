"""A field is declared once, and everything that must know of it follows from that."""

import dataclasses

import pytest

import rpd
from rpd.case.elements import drawn_mva
from rpd.grid.network import load_power


def test_a_field_that_is_not_declared_is_refused():
    @dataclasses.dataclass(frozen=True)
    class Painted(rpd.Load):
        colour: str = ""

    with pytest.raises(TypeError, match=r"Painted\.colour must be declared"):
        Painted("mill", "east")


@pytest.mark.parametrize(
    "name", [it.name for it in dataclasses.fields(rpd.Load) if isinstance(it.default, float)]
)
def test_the_grid_and_the_files_agree_on_what_a_load_draws(name):
    load = rpd.Load("mill", "east", p_mw=30.0, q_mvar=10.0, p_law=[(1, 1)], q_law=[(1, 2)])
    load = dataclasses.replace(load, **{name: 0.77})
    assert load_power([load])[0] == pytest.approx(drawn_mva(load))
