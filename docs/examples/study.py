"""Five questions to the paper's method, on the Nordic 44 with energy at 70 $/MWh.

Run: python study.py
"""

from inspect import getdoc
from typing import Any

import pandas as pd
import pyoptinterface as poi

import rpd

CASE = rpd.load_case("nordic44")


def solve(case: rpd.Case = CASE, **settings: Any) -> rpd.Result:
    return rpd.predispatch(case, energy_price=70, paper=True, **settings)


def outcome(result: rpd.Result) -> dict[str, float]:
    return {name: getattr(result, name) for name in ("price", "income", "savings", "losses_mw")}


def table(rows: dict) -> pd.DataFrame:
    return pd.DataFrame.from_dict(rows, orient="index")


def field_limit() -> pd.DataFrame:
    """How much rests on the field limit, which the paper leaves open?

    Much: a limit that is 1 % above the default of 2.872 p.u. raises the price by 15 %.
    """
    return table({"default": outcome(solve()), "2.9 p.u.": outcome(solve(eq_max_pu=2.9))})


def fairness() -> pd.DataFrame:
    """Does the rule of fairness matter?

    Nash's price is twice the paper's. Tchebycheff's rule counts shortfalls in dollars, and the TSO
    has more dollars to lose, so that rule leans to the TSO.
    """

    def help_the_weaker(curve: pd.DataFrame) -> pd.Series:
        return curve.loc[curve[["income", "savings"]].min(axis=1).idxmax()]

    rules = {"Tchebycheff": "tchebycheff", "Nash": "nash", "the weaker": help_the_weaker}
    return table({name: outcome(solve(leader=rule)) for name, rule in rules.items()})


def worth() -> pd.DataFrame:
    """Are the GenCos paid what they are worth?

    GenCo 32 is paid more than GenCo 18 and is worth far less, because others can stand in for it.
    Nodal prices value only the last MVAr, so they do not show that either. They pay more only to
    units at a limit, and would double the TSO's bill.
    """
    gencos = solve(payments=True).studies["payments"].table[["payment", "nodal", "worth"]]
    gencos.loc["all"] = gencos.sum()
    return gencos.loc[["GenCo 23", "GenCo 18", "GenCo 17", "GenCo 24", "GenCo 32", "all"]]


def offers() -> pd.DataFrame:
    """Who keeps the gain if reactive power has a cost? The offers here are made up.

    Pay as bid leaves it all to the TSO, but only while the GenCos offer their true costs, which
    earns them nothing. At their full worth they would take nearly all. The one price and nodal
    prices lie between. rpd takes offers as given, and does not model how GenCos would bid.
    """
    case = CASE
    for first_digits, offer in [("3", 0.2), ("56", 0.05), ("78", 0.4)]:
        names = [unit.name for unit in case.units if unit.bus[0] in first_digits]
        case = case.with_unit(names, offer_per_mvarh=offer)
    fair, as_bid = solve(case), solve(case, price=0, payments=True)
    total = as_bid.studies["payments"].table.sum()

    def shares(result: rpd.Result, paid: float) -> dict[str, float]:
        saved = result.money["base_cost"] - result.money["loss_cost"]
        return {"payment": paid, "margin": paid - result.money["offers"], "savings": saved - paid}

    return table(
        {
            "pay as bid": shares(as_bid, total.payment),
            "one price": shares(fair, fair.money["payment"]),
            "nodal": shares(as_bid, total.nodal),
            "full worth": shares(as_bid, total.payment + total.worth),
        }
    )


def flat_voltage() -> pd.DataFrame:
    """What does a flatter voltage cost? A term of the objective weighs the distance from 1 p.u.

    With a small weight the TSO still raises the voltage, only less. With a large one it buys
    reactive power to lower the voltage, and accepts higher losses. The fair price hardly moves.
    """

    def row(weight: float) -> dict[str, float]:
        def add_term(model: Any) -> None:
            if model.stage == "follower":
                squares = ((v - 1) * (v - 1) for v in model.vm_pu.values())
                model.add_objective(weight * poi.quicksum(squares))

        result = solve(constraints=add_term)
        mean_pu, added_cost = result.buses.vm_pu.mean(), result.money["added_cost"]
        return outcome(result) | {"mean_pu": mean_pu, "added_cost": added_cost}

    return table({weight: row(weight) for weight in (0, 10_000, 30_000)})


if __name__ == "__main__":
    answers = {}
    for question in (field_limit, fairness, worth, offers, flat_voltage):
        answers[question.__name__] = answer = question()
        print(getdoc(question), answer.round(2), sep="\n", end="\n\n")
