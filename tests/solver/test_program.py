"""Putting a program together."""

import numpy as np
import pytest

from rpd.solver.program import Program


def test_a_name_that_is_taken_is_refused():
    program = Program()
    vm = program.variables("vm", np.ones(2))
    program.equations("vm", vm)
    for again in (
        lambda: program.variables("vm", np.ones(3)),
        lambda: program.name("vm", vm[:1]),
        lambda: program.inequalities("vm", 1),
    ):
        with pytest.raises(ValueError, match="named 'vm' already"):
            again()
    assert (program.x["vm"].tolist(), program.rows["vm"].tolist()) == ([0, 1], [0, 1])
