"""Reactive power pre-dispatch: the set points that cut a grid's losses, and a fair price."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rpd.version import __version__ as __version__

if TYPE_CHECKING:
    from rpd.case import Branch, Bus, Case, Load, Shunt, Unit
    from rpd.errors import InputError, RpdError, SolveError
    from rpd.files.grids.load import load_case
    from rpd.files.grids.save import save_case, update_pandapower
    from rpd.grid.flow import PowerFlow
    from rpd.options.study import Study
    from rpd.outturn.outturn import Outturn
    from rpd.periods.run import run_day
    from rpd.public.day import Day
    from rpd.public.flow import power_flow
    from rpd.public.follower import Follower, Response
    from rpd.public.predispatch import predispatch
    from rpd.public.result import Result
    from rpd.settings import Scenario, Settings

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
    "rpd.public.day": ["Day"],
    "rpd.periods.run": ["run_day"],
    "rpd.errors": ["InputError", "RpdError", "SolveError"],
    "rpd.files.grids.load": ["load_case"],
    "rpd.files.grids.save": ["save_case", "update_pandapower"],
    "rpd.outturn.outturn": ["Outturn"],
    "rpd.grid.flow": ["PowerFlow"],
    "rpd.public.flow": ["power_flow"],
    "rpd.public.follower": ["Follower", "Response"],
    "rpd.public.predispatch": ["predispatch"],
    "rpd.public.result": ["Result"],
    "rpd.options.study": ["Study"],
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
