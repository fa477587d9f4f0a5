"""Where rpd's time goes, measured by wrapping a few of its functions."""

import sys
import time
from functools import wraps
from pkgutil import resolve_name

ALLOCATION, NEWTON, REST = "Allocation", "Newton steps", "Leader and the rest"
_PHASES = {
    ALLOCATION: ["rpd.market.start.allocation:find_start"],
    "Model building": [
        "rpd.grid.grid:build_grid",
        "rpd.market.model.problems:follower",
        "rpd.solver.path:Path.__init__",
        "rpd.solver.evaluators:KernelModel.__init__",
    ],
    "IPOPT": ["rpd.solver.ipopt:Ipopt.solve"],
    # Each returns the steps that it made, negated if it failed; `follow_on` as its second result.
    NEWTON: [
        "rpd_numba.continuation:follow",
        "rpd_numba.continuation:follow_on",
        "rpd.solver.descent:descend",
    ],
    "Result": ["rpd.market.follower.purchase:Purchase.dispatch", "rpd.results.assemble:assemble"],
    REST: [],
}


class Stopwatch:
    """Each moment counts for the innermost phase, but the allocation keeps all that it calls."""

    def __init__(self):
        self.reset()
        for phase, names in _PHASES.items():
            for name in names:
                _replace(name, self._timing(resolve_name(name), phase))

    def reset(self):
        self._seconds = dict.fromkeys(_PHASES, 0.0)
        self._phase, self._since, self._steps = REST, time.perf_counter(), 0

    def read(self):
        self._switch(REST)
        return {
            "phases": dict(self._seconds),
            "steps": self._steps,
            "newton": self._seconds[NEWTON],
        }

    def _switch(self, phase):
        now = time.perf_counter()
        self._seconds[self._phase] += now - self._since
        self._phase, self._since = phase, now

    def _timing(self, function, phase):
        @wraps(function)
        def timing(*arguments, **keywords):
            outer = self._phase
            self._switch(outer if outer == ALLOCATION else phase)
            try:
                result = function(*arguments, **keywords)
                if self._phase == NEWTON:
                    self._steps += abs(result[1] if isinstance(result, tuple) else result)
                return result
            finally:
                self._switch(outer)

        return timing


def _replace(name, wrapper):
    """A method in its class, or a function in each module of rpd that has imported it."""
    owner, _, attribute = name.replace(":", ".").rpartition(".")
    holders = [resolve_name(owner)]
    if not isinstance(holders[0], type):
        holders = [
            module
            for label, module in sys.modules.items()
            if label.startswith("rpd.") and vars(module).get(attribute) is wrapper.__wrapped__
        ]
    if not holders:
        raise RuntimeError(f"no module of rpd imports {name}, so its time would go uncounted")
    for holder in holders:
        setattr(holder, attribute, wrapper)
