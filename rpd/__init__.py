"""Reactive power pre-dispatch: the set points that cut a grid's losses, and a fair price."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rpd.version import __version__ as __version__

if TYPE_CHECKING:
    from rpd.case import Branch, Bus, Case, Load, Shunt, Unit
    from rpd.day.outturn.outturn import Outturn
    from rpd.day.run import run_day
    from rpd.errors import InputError, RpdError, SolveError
    from rpd.follower import Follower, Response
    from rpd.formats.load import load_case
    from rpd.formats.save import save_case, update_pandapower
    from rpd.grid.flow import PowerFlow
    from rpd.market.study import Study
    from rpd.method import predispatch
    from rpd.problem import Problem
    from rpd.results.day import Day
    from rpd.results.result import Result
    from rpd.settings import Scenario, Settings
    from rpd.studies.power_flow import power_flow

__all__ = [
    "Branch",
    "Bus",
    "Case",
    "Day",
    "Follower",
    "InputError",
    "Load",
    "Outturn",
    "PowerFlow",
    "Problem",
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
    "rpd.results.day": ["Day"],
    "rpd.day.run": ["run_day"],
    "rpd.errors": ["InputError", "RpdError", "SolveError"],
    "rpd.formats.load": ["load_case"],
    "rpd.formats.save": ["save_case", "update_pandapower"],
    "rpd.day.outturn.outturn": ["Outturn"],
    "rpd.grid.flow": ["PowerFlow"],
    "rpd.studies.power_flow": ["power_flow"],
    "rpd.follower": ["Follower", "Response"],
    "rpd.problem": ["Problem"],
    "rpd.method": ["predispatch"],
    "rpd.results.result": ["Result"],
    "rpd.market.study": ["Study"],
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
