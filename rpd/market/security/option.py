"""The outage study, and with `secure` the cuts that let no outage get worse."""

from dataclasses import replace
from functools import cache

from rpd.grid.grid import Grid
from rpd.market.follower.dispatch import Dispatch
from rpd.market.follower.purchase import Purchase
from rpd.market.interface import Advance, Deal, Objection, Option, Without
from rpd.market.security.aftermath import listed_outages
from rpd.market.security.security import Security
from rpd.market.security.study import outage_study
from rpd.market.study import Study
from rpd.settings import Settings


class OutageOption(Option):
    name, switches = "outages", ("outages", "secure")

    def __init__(self, settings: Settings, advance: Advance) -> None:
        super().__init__(settings, advance)
        self._security = cache(lambda start: Security(start, settings, advance))

    def switched_off(self) -> Settings:
        return replace(self.settings, secure=False)

    def check(self, grid: Grid) -> None:
        listed_outages(grid, self.settings)

    @property
    def may_object(self) -> bool:
        return self.settings.secure

    def objection(self, purchase: Purchase, dispatch: Dispatch, is_draft: bool) -> Objection | None:
        return self._security(purchase.start).objection(purchase, dispatch, is_draft)

    def study(self, deal: Deal, without: Without) -> Study:
        comparison = self._security(deal.purchase.start).compared(deal.dispatch)
        return outage_study(deal, comparison, without() if self.settings.secure else None)
