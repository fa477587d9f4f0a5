"""C entry points that evaluate one row for IPOPT, with no Python in between.

They have the signatures of pyoptinterface's evaluators. A row's only parameter is the address of
its `ROW` record, so the numbers behind a model can change without building it again.
"""

from typing import Any

import numpy as np
from numba import carray, types
from numba.extending import intrinsic

from rpd_numba.jit import callback, kernel
from rpd_numba.terms import ARITY, N_PAIRS, TERM, copies, expand

ROW = np.dtype(
    [
        ("terms_address", np.int64),
        ("n_terms", np.int64),
        ("n_columns", np.int64),
        ("n_variables", np.int64),
        ("constant", np.float64),
    ]
)

_DOUBLES, _INDICES = types.CPointer(types.float64), types.CPointer(types.int32)
_FIRST_ORDER = types.void(_DOUBLES, _DOUBLES, _DOUBLES, _INDICES)
_SECOND_ORDER = types.void(_DOUBLES, _DOUBLES, _DOUBLES, _DOUBLES, _INDICES, _INDICES)


def _as_pointer(_typing_context: Any, _address: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


_pointer: Any = intrinsic(_as_pointer)


@kernel
def _open(x: Any, parameters: Any) -> Any:
    """The row's record, its terms and the variables, as arrays over the memory that C gives."""
    record = carray(_pointer(np.int64(parameters[0])), 1, ROW)
    terms = carray(_pointer(record[0].terms_address), record[0].n_terms, TERM)
    return record, terms, carray(x, record[0].n_variables)


@callback(_FIRST_ORDER)
def row_value(x: Any, parameters: Any, out: Any, _columns: Any) -> None:
    record, terms, point = _open(x, parameters)
    total = record[0].constant
    for t in range(len(terms)):
        total += expand(terms[t], point)[0]
    out[0] = total


@callback(_FIRST_ORDER)
def row_gradient(x: Any, parameters: Any, out: Any, _columns: Any) -> None:
    record, terms, point = _open(x, parameters)
    for k in range(record[0].n_columns):
        out[k] = 0.0
    for t in range(len(terms)):
        gradient = expand(terms[t], point)[1]
        for k in range(ARITY[terms[t].kind]):
            out[terms[t].jacobian_slots[k]] += gradient[k]


@callback(_SECOND_ORDER)
def row_hessian(x: Any, parameters: Any, weight: Any, out: Any, _columns: Any, places: Any) -> None:
    _, terms, point = _open(x, parameters)
    for t in range(len(terms)):
        curvature = expand(terms[t], point)[2]
        for entry in range(N_PAIRS):
            slot = terms[t].hessian_slots[entry]
            if slot >= 0:
                out[places[slot]] += weight[0] * copies(terms[t], entry) * curvature[entry]
