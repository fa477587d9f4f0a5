"""Tap changers: what a winding is at each of its positions."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

from rpd.case import Branch
from rpd.case.elements import at_its_ratio
from rpd.formats.powsybl.network import SIDES, Network, Row


@dataclass(frozen=True)
class Tap:
    """`row` is the changer in PowSyBl's table, and `side` is empty unless there are three."""

    kind: str
    row: Row
    side: str
    steps: dict[int, Row]
    # Where its control of a flow has taken it.
    settled: int | None = None

    @property
    def tag(self) -> str:
        """What XIIDM calls it."""
        return f"{self.kind}TapChanger{self.side}"

    @property
    def position(self) -> int:
        """The position of one that regulates is a result, so the file's solution decides it."""
        if self.settled is not None:
            return self.settled
        solved = self.row["solved_tap_position"]
        return int(solved if self.row["regulating"] and solved in self.steps else self.row["tap"])

    def moved(self, branch: Branch, start: int | None, end: int) -> Branch:
        """A branch at position `start`, or without this changer's effect, moved to `end`."""
        new, old = self.steps[end], {} if start is None else self.steps[start]
        rho = new["rho"] / old.get("rho", 1.0)
        r, x, g, b = ((100 + new[key]) / (100 + old.get(key, 0.0) or math.inf) for key in "rxgb")
        return replace(
            branch,
            r_pu=branch.r_pu * r,
            x_pu=branch.x_pu * x,
            g_pu=branch.g_pu * g,
            b_pu=branch.b_pu * b,
            g_from_pu=branch.g_from_pu * g * rho**2,
            b_from_pu=branch.b_from_pu * b * rho**2,
            ratio=branch.ratio / rho if rho else math.nan,
            shift_deg=branch.shift_deg - new.get("alpha", 0.0) + old.get("alpha", 0.0),
        )

    def at_step(self, branch: Branch, step: int) -> Branch:
        """A case's branch at another position. A phase shifter takes its range of ratios along."""
        new = self.moved(at_its_ratio(branch), self.position, step)
        if self.kind == "phase" and new.ratio_min and new.ratio_max:
            factor = new.ratio / branch.ratio
            new = replace(new, ratio_min=factor * new.ratio_min, ratio_max=factor * new.ratio_max)
        return replace(new, magnetised_at_ratio=branch.magnetised_at_ratio and new.ratio)

    def ratios(self, branch: Branch) -> dict[int, float]:
        """The ratio at each position, of a branch that is at the present one."""
        turns = branch.ratio * self.steps[self.position]["rho"]
        return {k: turns / step["rho"] for k, step in self.steps.items() if step["rho"] > 0}


def taps_of(network: Network, kind: str) -> dict[tuple[str, str], Tap]:
    """The "ratio" or "phase" tap changers, by their transformer's id and their side."""
    steps: dict[tuple[str, str], dict[int, Row]] = defaultdict(dict)
    for step in network.rows(f"{kind}_tap_changer_steps"):
        steps[step["id"], SIDES[step["side"]]][step["position"]] = step
    rows = {(row["id"], SIDES[row["side"]]): row for row in network.rows(f"{kind}_tap_changers")}
    return {key: Tap(kind, row, key[1], steps[key]) for key, row in rows.items()}
