"""An earlier commit's runs, through the public interface alone."""

import gc

from comparison.process import median_run
from comparison.release import imported
from comparison.sources import source


def job(name, folder, settings, repeats):
    """Unlike ours, its repeats may reuse the models that the first one built."""
    rpd = imported(folder)
    rpd.predispatch(rpd.load_case(source("case14")), **settings)
    case = rpd.load_case(source(name))

    def work():
        result = rpd.predispatch(case, **settings)
        return {
            "base_losses_mw": result.base_losses_mw,
            "losses_mw": result.curve["losses_mw"].tolist(),
            "at_fair": (result.losses_mw, result.delta_q_mvar),
            "prices": [result.price, result.genco_price, result.exit_price],
        }

    return median_run(work, repeats, gc.collect)
