"""Secure runs in rpd, and an N-1 analysis in PowSyBl. Of rpd only the public interface is used."""

import time
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from comparison.process import median_run, timed
from comparison.release import imported

PRICE = 0.1


def _warm(folder=None):
    """rpd, with its compiled kernels and the modules that it imports late."""
    rpd = imported(folder) if folder else import_module("rpd")
    rpd.predispatch(rpd.load_case("nordic44"), secure=True)
    return rpd


def default_over_plain(files):
    """For each grid that has an answer, the quicker of two runs with `secure` off, and on."""
    rpd, found = _warm(), {}
    for file in files:
        case = rpd.load_case(file)
        try:
            turns = [
                [
                    timed(lambda it=it, case=case: rpd.predispatch(case, secure=it).warnings)[0]
                    for it in (False, True)
                ]
                for _ in range(2)
            ]
        except rpd.SolveError:
            continue
        found[Path(file).stem] = [min(each) for each in zip(*turns, strict=True)]
    return found


def savings(files, folder=None):
    """From the case's own set points, with the paper's limits and at one price."""
    rpd, found = _warm(folder), {}
    chosen = {"start": "case", "secure": True, "price": PRICE} | ({} if folder else {"paper": True})
    for file in files:
        try:
            found[Path(file).stem] = rpd.predispatch(rpd.load_case(file), **chosen).savings
        except rpd.SolveError:
            continue
    return found


def saved_by(folder, files, place):
    """The grids in the other version's own format, so that both solve the same problem."""
    rpd, paths = imported(folder), [Path(place, f"{Path(it).stem}.json") for it in files]
    for file, path in zip(files, paths, strict=True):
        rpd.save_case(rpd.load_case(file), path)
    return paths


def default_run(file, repeats):
    rpd = _warm()
    case = rpd.load_case(file)

    def work():
        result = rpd.predispatch(case)
        numbers = result.studies["outages"].numbers
        return {"savings": result.savings, "warnings": result.warnings} | numbers

    return median_run(work, repeats)


def in_scans(file):
    """A default run, beside a plain one and one full scan of the outages. Each is made once."""
    rpd = _warm()
    from rpd.market.security.scan import Scanner

    case, scan, scans = rpd.load_case(file), Scanner.scan, []

    def counted(self, dispatch, numbers, *others, **named):
        started, found = time.perf_counter(), scan(self, dispatch, numbers, *others, **named)
        scans.append(time.perf_counter() - started)
        return found

    plain, _ = timed(lambda: rpd.predispatch(case, secure=False))
    Scanner.scan = counted
    seconds, result = timed(lambda: rpd.predispatch(case))
    found = {"seconds": seconds, "plain": plain, "scan": scans[0], "savings": result.savings}
    return found | result.studies["outages"].numbers


def with_powsybl(file):
    """Every branch and unit, with a distributed slack and Q limits, from the stored state."""
    import pypowsybl

    import rpd

    with TemporaryDirectory() as folder:
        rpd.save_case(rpd.load_case(file), path := Path(folder, "grid.raw"))
        network = pypowsybl.network.load(path)
    analysis = pypowsybl.security.create_analysis()
    elements = [*network.get_branches().index, *network.get_generators().index]
    analysis.add_single_element_contingencies(elements)
    start = pypowsybl.loadflow.VoltageInitMode.PREVIOUS_VALUES
    flow = pypowsybl.loadflow.Parameters(voltage_init_mode=start)

    def work():
        results = analysis.run_ac(network, flow).post_contingency_results.values()
        return {"solved": sum(it.status.name == "CONVERGED" for it in results)}

    job = median_run(work, 1)
    if job["solved"] < 0.8 * len(elements):
        raise RuntimeError(f"PowSyBl solved only {job['solved']} of {len(elements)} outages")
    return job
