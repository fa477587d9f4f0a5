"""The whole method for one market period."""

from typing import Any

from rpd.case import Case
from rpd.follower.allocation import find_start
from rpd.follower.purchase import Purchase
from rpd.grid.grid import build_grid
from rpd.leader.curve import Curve
from rpd.leader.leader import lead
from rpd.result.assemble import assemble
from rpd.result.result import Result
from rpd.settings import PAPER_ENERGY_PRICE, Settings


def predispatch(
    case: Case, energy_price: float = PAPER_ENERGY_PRICE, *, progress: bool = False, **settings: Any
) -> Result:
    """Find the fair reactive price and its set points. `Settings` lists the keywords."""
    return run(case, Settings.from_keywords(energy_price=energy_price, **settings), progress)


def run(case: Case, settings: Settings, progress: bool = False) -> Result:
    purchase = Purchase(find_start(build_grid(case, settings), settings), settings)
    curve = Curve(purchase.respond, 1e-4 * abs(settings.energy_price))
    choice = lead(curve, settings)
    purchase.confirm(choice.fair.price)
    return assemble(purchase, curve, choice, purchase.dispatch(choice.fair.price), {})
