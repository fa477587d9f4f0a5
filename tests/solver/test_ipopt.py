"""IPOPT's options, its absence, and stopping it."""

import os
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from networks import ENGINES, triangle

import rpd
from rpd.solver.ipopt import Ipopt


def python(script, **environment):
    return subprocess.Popen(
        [sys.executable, "-c", textwrap.dedent(script)],
        cwd=Path(__file__).parents[1] / "support",
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finished(process):
    """Its output. The limit only keeps a hang from blocking the other tests."""
    try:
        return process.communicate(timeout=300)
    finally:
        process.kill()


@pytest.mark.parametrize("engine", ENGINES)
def test_a_run_prints_nothing(engine, capfd):
    rpd.predispatch(triangle(), paper=True, engine=engine, step=0.1)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("engine", ENGINES)
def test_options_of_every_type_reach_ipopt(engine, tmp_path):
    log = tmp_path / "ipopt.log"
    options = {"output_file": str(log), "file_print_level": 5, "print_user_options": "yes"}
    # A whole number where IPOPT wants a real one, and the other way round.
    options |= {"tol": 3e-9, "max_cpu_time": 1000, "max_iter": 321.0}
    rpd.predispatch(triangle(), paper=True, engine=engine, step=0.1, ipopt_options=options)
    rows = [line.split() for line in log.read_text().splitlines()]
    listed = {row[0]: row[2] for row in rows if len(row) == 4 and row[1] == "="}
    assert [float(listed[name]) for name in ("tol", "max_cpu_time", "max_iter")] == [
        3e-9,
        1000,
        321,
    ]


def test_an_option_does_not_outlive_its_run():
    with pytest.raises(rpd.SolveError, match="Maximum_WallTime_Exceeded"):
        rpd.predispatch(
            triangle(),
            paper=True,
            engine="ipopt",
            start="case",
            ipopt_options={"max_wall_time": 1e-12},
        )
    assert rpd.predispatch(triangle(), paper=True, engine="ipopt", step=0.1).status == "solved"


def test_a_price_at_which_ipopt_gives_up_is_named_with_the_status():
    options = {"max_iter": 1}
    follower = rpd.Follower(
        triangle(), paper=True, engine="ipopt", start="case", ipopt_options=options
    )
    with pytest.raises(rpd.SolveError, match=r"price 0\.25 from \d starts \(Maximum_Iterations"):
        follower.solve(0.25)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("tolerance", 1e-6),
        ("tol", -1.0),
        ("tol", "small"),
        ("tol", float("nan")),
        ("max_iter", 2.5),
        ("max_iter", 2**32 + 5),
        ("max_iter", 10**400),
        ("mu_strategy", "best"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_bad_option_is_refused_by_name_and_ipopt_stays_quiet(name, value, capfd):
    with pytest.raises(rpd.InputError, match=f"IPOPT does not accept {name}="):
        rpd.predispatch(triangle(), paper=True, ipopt_options={name: value})
    assert capfd.readouterr() == ("", "")


def test_a_linear_solver_that_is_not_installed_gets_an_error_that_points_at_the_options(tmp_path):
    options = {"linear_solver": "ma57", "hsllib": str(tmp_path / "absent.so")}
    with pytest.raises(rpd.RpdError, match="linear_solver"):
        rpd.predispatch(triangle(), paper=True, ipopt_options=options)


@pytest.mark.parametrize("fault", ["no casadi", "no such file", "another library"])
def test_a_missing_ipopt_gets_one_message_and_the_power_flow_still_runs(tmp_path, fault):
    library = {
        "no casadi": "",
        "no such file": str(tmp_path / "libipopt.so"),
        "another library": np.random.mtrand.__file__,
    }
    script = """
        import sys
        sys.modules["casadi"] = None
        import rpd
        case = rpd.load_case("nordic44")
        print(rpd.power_flow(case).losses_mw > 0)
        try:
            rpd.predispatch(case, start="case")
        except rpd.RpdError as error:
            print(error)
    """
    out, err = finished(python(script, RPD_IPOPT_LIBRARY=library[fault]))
    flow, message = out.splitlines()
    assert (flow, err) == ("True", "")
    assert message.startswith("IPOPT ")
    assert all(part in message for part in ("pip install casadi", "RPD_IPOPT_LIBRARY"))
    assert library[fault] in message


# Each prints a line that starts with 500 once it is under way: at that price, or that iteration.
ENDLESS = {
    "between prices": """
        from rpd.market.leader.curve import Curve
        at, count = Curve.at, iter(range(10**9))
        Curve.at = lambda *given: (next(count) == 500 and print(500, flush=True)) or at(*given)
        rpd.predispatch(rpd.load_case("nordic44"), step=3e-5)
    """,
    # No tolerance can be met and no step is too small, so this one solve never ends.
    "inside IPOPT": """
        options = {"tol": 1e-300, "acceptable_iter": 0, "tiny_step_tol": 0, "max_iter": 10**9}
        options |= {"accept_every_trial_step": "yes", "print_level": 5}
        rpd.predispatch(rpd.load_case("nordic44"), ipopt_options=options)
    """,
}


@pytest.mark.skipif(sys.platform == "win32", reason="SIGINT cannot be sent to one process")
@pytest.mark.parametrize("run", ENDLESS.values(), ids=ENDLESS)
def test_ctrl_c_stops_a_run_and_the_library_works_afterwards(run):
    script = f"""
    import signal, sys, networks, rpd
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        {run}
    except KeyboardInterrupt:
        print("stopped, then", rpd.predispatch(networks.triangle()).status, file=sys.stderr)
    """
    process = python(script)
    assert any(line.split()[:1] == ["500"] for line in process.stdout)
    process.send_signal(signal.SIGINT)
    assert (finished(process)[1], process.returncode) == ("stopped, then solved\n", 0)


@pytest.mark.parametrize("engine", ["path", "ipopt"])
def test_an_option_that_fails_only_in_a_solve_is_named_alone(engine):
    options = {"linear_solver": "ma27", "max_iter": 200}
    with pytest.raises(rpd.InputError, match="cannot run with linear_solver='ma27' in"):
        rpd.predispatch(triangle(), paper=True, engine=engine, ipopt_options=options)


def test_the_output_file_keeps_every_solve(tmp_path, monkeypatch):
    solves, solve = [], Ipopt.solve
    monkeypatch.setattr(Ipopt, "solve", lambda *given: solves.append(1) or solve(*given))
    options = {"output_file": str(tmp_path / "ipopt.log"), "file_print_level": 3}
    rpd.predispatch(triangle(), paper=True, engine="ipopt", step=0.05, ipopt_options=options)
    assert (tmp_path / "ipopt.log").read_text().count("EXIT: ") == len(solves) > 3
