"""rpd's way with ratings, for any peer: leave those out that are far off, and check them after."""

from dataclasses import replace

import numpy as np

from peers import tuning

# As in rpd: with so many ratings or more, those loaded below this share stay out of the follower.
_WORTH_SCREENING, _NEAR = 300, 0.6


class Screened:
    """A peer's `Model`, which is built again whenever a solution breaks a rating that it lacks."""

    def __init__(self, build, problem):
        self._build, self._problem = build, problem
        self._posed = np.full(len(problem.near), not problem.is_allocation)
        if not problem.is_allocation and len(problem.near) >= 2 * _WORTH_SCREENING:
            self._posed = _loading(problem, problem) >= _NEAR
        self._model = build(_with_only(problem, self._posed))

    def solve(self, options, price=0.0):
        problem, point = self._problem, self._model.solve(options, price)
        while (
            not self._posed.all() and (loading := _loading(problem, point))[~self._posed].max() > 1
        ):
            self._posed |= loading >= _NEAR
            start = replace(problem, vm=point.vm, va=point.va, q=point.q)
            self._model = self._build(_with_only(start, self._posed))
            if not problem.is_allocation:
                self._model.solve(tuning.COLD, price)  # a warm start needs a solution
            point = self._model.solve(options, price)
        return point


def _loading(problem, point):
    """At each rated branch end, that of the branch's fuller end."""
    v = point.vm * np.exp(1j * point.va)
    near, far = v[problem.near], v[problem.far]
    at_ends = np.abs(near * (problem.own * near + problem.mutual * far)).reshape(2, -1)
    return np.tile(at_ends.max(axis=0), 2)


def _with_only(problem, ends):
    names = ("near", "far", "own", "mutual")
    return replace(problem, **{name: getattr(problem, name)[ends] for name in names})
