"""Starting angles that agree with the transformers' phase shifts."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from rpd.case import Branch, Bus


def consistent_angles(buses: Sequence[Bus], branches: Sequence[Branch]) -> list[Bus]:
    """The buses as they are, unless their angles ignore a vector group.

    From 90 degrees off, Newton's method fails or finds a collapsed solution. Such a grid starts
    from the no-load angles instead.
    """
    angle = {bus.name: bus.va_deg for bus in buses if bus.in_service}
    closed = [b for b in branches if b.in_service and b.from_bus in angle and b.to_bus in angle]
    across = (angle[b.from_bus] - angle[b.to_bus] - b.shift_deg for b in closed)
    if not any(b.shift_deg for b in closed) or all(abs((a + 180) % 360 - 180) < 90 for a in across):
        return list(buses)
    neighbours = defaultdict(list)
    for branch in closed:
        neighbours[branch.from_bus].append((branch.to_bus, -branch.shift_deg))
        neighbours[branch.to_bus].append((branch.from_bus, branch.shift_deg))
    no_load: dict[str, float] = {}
    for root in sorted(buses, key=lambda bus: not bus.reference):
        reached = [] if root.name in no_load else [root.name]
        no_load.setdefault(root.name, root.va_deg)
        for name in reached:
            for other, shift in neighbours[name]:
                if other not in no_load:
                    no_load[other] = no_load[name] + shift
                    reached.append(other)
    return [replace(bus, va_deg=no_load[bus.name]) for bus in buses]
