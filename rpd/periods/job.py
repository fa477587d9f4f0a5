"""Solving one period, wherever that happens."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cloudpickle

from rpd import method
from rpd.errors import InputError, RpdError
from rpd.scaling.period_case import Scaling
from rpd.settings import Settings
from rpd.store.period_file import pack_failure, pack_result
from rpd_numba.jit import Floats


class Period(NamedTuple):
    number: int
    energy_price: Any  # as the setting: a number, which may be the assumed one, or a dict by area
    values: Floats


# A period's number, and the content of its file.
Finished = tuple[int, bytes]


@dataclass(frozen=True)
class Job:
    """What all periods share. A worker receives it once."""

    scaling: Scaling
    settings: Settings

    def solve(self, period: Period) -> Finished:
        """Each period starts afresh, so its result does not depend on which came before."""
        notes: list[str] = []
        try:
            case, notes = self.scaling.period_case(period.values)
            settings = replace(self.settings, energy_price=period.energy_price)
            result = method.run(case, settings, unscaled=self.scaling.case)
            return period.number, pack_result(result, notes, case.loads)
        except RpdError as error:
            bad_input = isinstance(error, InputError)
            return period.number, pack_failure(str(error), notes, bad_input=bad_input)
        except Exception as error:  # one period's bug must not cost the others
            return period.number, pack_failure(f"{type(error).__name__}: {error}", notes)

    def pickled(self) -> bytes:
        """By cloudpickle, which also carries a function from a script or a notebook."""
        try:
            return cloudpickle.dumps(self)
        except Exception as error:  # whatever the objects that the function holds may raise
            raise InputError(
                f"a constraints or leader function cannot be sent to other processes ({error}); "
                "let it use only plain data, or run here with workers=1"
            ) from None
