"""The grid as users describe it: named elements in MW and MVAr, validated and immutable."""

from rpd.case.case import Case
from rpd.case.elements import Branch, Bus, Load, Shunt, Unit

__all__ = ["Branch", "Bus", "Case", "Load", "Shunt", "Unit"]
