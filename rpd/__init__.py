"""Reactive power pre-dispatch: the set points that cut a grid's losses, and a fair price."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from rpd.case import Branch, Bus, Case, Load, Shunt, Unit
    from rpd.day.day import Day
    from rpd.day.run import run_day
    from rpd.errors import InputError, RpdError, SolveError
    from rpd.files.load import load_case
    from rpd.files.save import save_case, update_pandapower
    from rpd.grid.flow import PowerFlow, power_flow
    from rpd.method import Follower, Response, predispatch
    from rpd.result.result import Result, Study
    from rpd.settings import Scenario, Settings

__all__ = [
    "Branch",
    "Bus",
    "Case",
    "Day",
    "Follower",
    "InputError",
    "Load",
    "PowerFlow",
    "Response",
    "Result",
    "RpdError",
    "Scenario",
    "Settings",
    "Shunt",
    "SolveError",
    "Study",
    "Unit",
    "load_case",
    "power_flow",
    "predispatch",
    "run_day",
    "save_case",
    "update_pandapower",
]

# Each name is imported on first use, so that `rpd --help` waits for neither Numba nor pandas.
_HOMES = {
    "rpd.case": ["Branch", "Bus", "Case", "Load", "Shunt", "Unit"],
    "rpd.day.day": ["Day"],
    "rpd.day.run": ["run_day"],
    "rpd.errors": ["InputError", "RpdError", "SolveError"],
    "rpd.files.load": ["load_case"],
    "rpd.files.save": ["save_case", "update_pandapower"],
    "rpd.grid.flow": ["PowerFlow", "power_flow"],
    "rpd.method": ["Follower", "Response", "predispatch"],
    "rpd.result.result": ["Result", "Study"],
    "rpd.settings": ["Scenario", "Settings"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(module), name)
            return globals()[name]
    raise AttributeError(f"module 'rpd' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
