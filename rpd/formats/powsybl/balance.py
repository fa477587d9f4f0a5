"""What a file's solution leaves out, found from the voltages that it does store."""

import cmath
import math
from collections import defaultdict

from rpd.case.elements import drawn_mva
from rpd.formats.powsybl.buses import Buses

_ROUNDS = 8


def complete_solution(buses: Buses) -> None:
    """Give inner buses their voltages."""
    balance = _Balance(buses, buses.unsolved)
    inner = [name for name in buses.by_name if name in buses.unsolved and balance.own[name]]
    for name in inner * _ROUNDS:
        balance.settle(name)
    for name in inner:
        vm_pu, angle = cmath.polar(balance.voltage[name])
        buses.update(name, vm_pu=vm_pu, va_deg=math.degrees(angle))


class _Balance:
    """The power flow's equations at some buses, in per unit."""

    def __init__(self, buses: Buses, names: set[str]) -> None:
        draft = buses.draft
        self.voltage = {name: buses.voltage(name) for name in buses.by_name}
        self.own = own = defaultdict[str, complex](complex)
        self._mutual = defaultdict(list)
        self._drawn = defaultdict[str, complex](complex)
        for branch in draft.branches:
            if branch.in_service and {branch.from_bus, branch.to_bus} & names:
                series = 1 / (complex(branch.r_pu, branch.x_pu) or 1e-9j)
                turns = cmath.rect(branch.ratio or math.nan, math.radians(branch.shift_deg))
                inner = series + complex(branch.g_pu, branch.b_pu) / 2
                own[branch.from_bus] += inner / abs(turns) ** 2
                own[branch.from_bus] += complex(branch.g_from_pu, branch.b_from_pu)
                own[branch.to_bus] += inner + complex(branch.g_to_pu, branch.b_to_pu)
                self._mutual[branch.from_bus].append((branch.to_bus, series / turns.conjugate()))
                self._mutual[branch.to_bus].append((branch.from_bus, series / turns))
        for shunt in draft.shunts:
            own[shunt.bus] += shunt.in_service * complex(shunt.g_mw, shunt.b_mvar) / draft.base_mva
        for load in draft.loads:
            self._drawn[load.bus] += load.in_service * drawn_mva(load) / draft.base_mva
        for unit in draft.units:
            output = complex(unit.p_mw, unit.q_mvar)
            self._drawn[unit.bus] -= unit.in_service * output / draft.base_mva

    def _surplus(self, name: str) -> complex:
        """The power that reaches a bus, beyond what is drawn there."""
        voltage = self.voltage[name]
        current = sum(y * self.voltage[other] for other, y in self._mutual[name])
        return voltage * (current - self.own[name] * voltage).conjugate() - self._drawn[name]

    def settle(self, name: str) -> None:
        """One step of Gauss-Seidel, unless it leads to no voltage that a grid could have."""
        voltage = self.voltage[name]
        found = voltage + (self._surplus(name) / voltage).conjugate() / self.own[name]
        if 0.3 < abs(found) < 3:
            self.voltage[name] = found
