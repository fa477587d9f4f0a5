"""What the set points give with loads that follow their voltage."""

import pandas as pd

from rpd.market.deal import Deal
from rpd.market.load_laws import Demand, real_savings, replayed
from rpd.market.study import Study


def load_response_study(deal: Deal) -> Study | None:
    """None if no load follows its voltage. A case's own laws need no setting."""
    purchase, money = deal.purchase, deal.purchase.settings.currency
    if (demand := Demand.of(purchase.start, purchase.settings.load_exponents)) is None:
        return None
    before, after = replayed(deal.own, demand)
    if before is None or after is None:
        name = "answer" if before else "start"
        summary = f"With loads that follow their voltage, the {name} has no power flow."
        return Study(summary, {}, pd.DataFrame({"reason": [summary]}))
    numbers = {
        "base_losses_mw": before.losses_mw,
        "losses_mw": after.losses_mw,
        "extra_load_mw": after.load_mw - before.load_mw,
        "savings": real_savings(deal.own, deal.price, before, after),
        "savings_promised": purchase.base_cost - deal.total_cost,
    }
    summary = (
        f"With loads that follow their voltage, the losses go from {before.losses_mw:.3f} to "
        f"{after.losses_mw:.3f} MW, and the load changes by {numbers['extra_load_mw']:+z,.1f} MW. "
        f"The TSO then saves {numbers['savings']:z,.2f} {money}/h, against "
        f"{numbers['savings_promised']:z,.2f} with constant loads."
    )
    table = pd.DataFrame([before, after], pd.Index(["start", "answer"], name="set_points"))
    return Study(summary, numbers, table)
