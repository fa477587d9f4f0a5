"""A peer's sweep on a large grid, scaled up from a sample of its prices."""

import math

from peers.method import EXIT_MVAR
from peers.problem import ENERGY_PRICE

from comparison.process import isolated
from comparison.report import LOSSES_MW, PRICE, duration, figure, table, times
from comparison.sweeps import STEP

_WINDOWS, _PRICES_A_WINDOW = 5, 4
_HEADER = [
    "Peer",
    "Start",
    "Over rpd's",
    "A price",
    "Over rpd's",
    "IPOPT iterations a price",
    "Sweep, scaled up",
    "Over rpd with no step",
    "Peak MB",
    "Largest gap in losses, MW",
    "Cost over rpd's at the fair price, $/h",
]


def against_peers(report, name, job, peers):
    fair, _, exit_price = job["prices"]
    steps = math.ceil(exit_price / STEP)
    room = max(steps - _PRICES_A_WINDOW, 0)
    firsts = [int((k + 0.5) * room / _WINDOWS) for k in range(_WINDOWS)]
    windows = [[(first + k) * STEP for k in range(_PRICES_A_WINDOW + 1)] for first in firsts]
    ours = isolated("run_rpd.sampled_sweep", name, STEP, windows)
    our_losses = [job["base_losses_mw"], job["at_fair"][0], *ours["losses_mw"]]
    problem, small = (isolated("cases.peer_problem", each) for each in (name, "case14"))
    checks = (exit_price - PRICE, exit_price + PRICE), fair, job["fair_point"]
    rows = []
    for peer in peers:
        found = isolated("run_peer.sampled_sweep", peer, problem, small, windows, *checks)
        losses = [found["base_losses_mw"], found["at_fair"][0], *found["losses_mw"]]
        seconds = found["start_seconds"] + steps * found["price_seconds"]
        _check_exit(report, f"{name}, {peer}", *found["bought_around_exit"])
        rows.append(
            [
                peer,
                *_time_and_ratio(found, ours, "start_seconds"),
                *_time_and_ratio(found, ours, "price_seconds"),
                figure(found["price_iterations"]) if found["price_iterations"] else "",
                duration(seconds),
                times(seconds / job["seconds"]),
                figure(found["peak_mb"]),
                report.agree(f"{name}, {peer}, losses", our_losses, losses, LOSSES_MW),
                _check_cost(
                    report, f"{name}, {peer}", fair, job["at_fair"], found["at_fair_unaided"]
                ),
            ]
        )
    note = (
        "The peers screen the ratings as rpd does. The start is the allocation, the model and "
        f"price 0, and takes rpd {duration(ours['start_seconds'])}. One of the prices takes it "
        f"{duration(ours['price_seconds'])}, in full. The other {steps:,} prices are "
        f"scaled up from {_PRICES_A_WINDOW} consecutive warm-started ones after each of "
        f"{', '.join(f'{window[0]:.2f}' for window in windows)}. Losses are compared there and "
        f"after the allocation, and a peer must exit within {PRICE} of rpd's exit price. A large "
        "grid can have several local optima, so the fair price is solved twice: from rpd's "
        "solution, where the losses must agree, and unaided, where the cost must not be lower."
    )
    table(f"The peers' sweep at {STEP} on {name}", _HEADER, rows, note)


def _time_and_ratio(theirs, ours, key):
    return duration(theirs[key]), times(theirs[key] / ours[key])


def _check_exit(report, what, below, above):
    if not below >= EXIT_MVAR > above:
        report.failures.append(
            f"{what}: buys {below:.4f} MVAr just below our exit price, and {above:.4f} just above"
        )


def _check_cost(report, what, price, ours, theirs):
    """How much dearer the peer's optimum is, as text. A cheaper one means that ours is poor."""
    extra = ENERGY_PRICE * (theirs[0] - ours[0]) + price * (theirs[1] - ours[1])
    if not extra >= -ENERGY_PRICE * LOSSES_MW:
        report.failures.append(
            f"{what}: finds an optimum {-extra:.2f} $/h cheaper at our fair price"
        )
    return f"{extra:+.2f}"
