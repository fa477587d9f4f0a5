"""The arrays of the path engine's KKT system: a program's numbers, and room to work in."""

import numpy as np

from rpd.solver.kkt_layout import Layout
from rpd.solver.program import Nlp
from rpd_numba.jit import Floats
from rpd_numba.kkt import System, Work
from rpd_numba.ldl import BLOCK

# One limit in this many may be overrun by an interior step, up to a most.
_LIMITS_AN_OVERRUN, _MOST_OVERRUNS = 500, 20
_CACHE_LINE_BYTES = 64


def with_numbers(layout: Layout, nlp: Nlp, tolerance: float) -> System:
    """The layout may serve other programs too, so its tables are copied."""
    shape, parameters = layout.system, nlp.terms["parameters"]
    # As bytes, because NumPy copies records field by field.
    branches, terms, slopes = (
        table.view(np.uint8).copy().view(table.dtype)
        for table in (shape.branches, shape.terms, shape.slopes)
    )
    for admittance in ("own", "mutual"):
        branches[admittance] = nlp.branches[admittance][layout.branch_order]
    terms["parameters"] = parameters[layout.curved]
    for name, (chosen, places) in layout.sloping.items():
        slopes[name] = np.bincount(places, parameters[chosen, 0], len(slopes))
    # A slot that holds nothing needs a pivot too.
    curvature = np.ones(len(shape.is_equation) + len(nlp.start))
    curvature[: len(shape.is_equation)] -= shape.is_equation
    curvature[layout.variable_slot] = nlp.curvature
    return shape._replace(
        branches=branches, terms=terms, slopes=slopes, curvature=curvature, tolerance=tolerance
    )


def room_for(layout: Layout) -> Work:
    system = layout.system
    n_fixed = np.count_nonzero(layout.variable_slot >= len(system.is_equation))
    n_slots = len(system.is_equation) + n_fixed + 2 * system.n_limits
    offset, residual, inverse_slack, step = np.zeros((4, n_slots))
    n_blocks = len(system.start) - 1 + len(system.rows)
    return Work(
        offset=offset,
        residual=residual,
        inverse_slack=inverse_slack,
        step=step,
        jacobian=np.empty(len(system.slopes)),
        matrix=_aligned(BLOCK * n_blocks + 1),  # with the spare entry
        aim=np.empty(system.n_limits),
        shortest=np.empty(1 + min(system.n_limits // _LIMITS_AN_OVERRUN, _MOST_OVERRUNS)),
    )


def _aligned(size: int) -> Floats:
    """Floats that start on a line of the cache, so that no block straddles a third."""
    room = np.empty(size + _CACHE_LINE_BYTES)
    skipped = -room.ctypes.data % _CACHE_LINE_BYTES // room.itemsize
    return room[skipped : skipped + size]
