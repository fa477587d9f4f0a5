import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from networks import feeder, solved, triangle

import rpd
from rpd.cli import main

FJORD = Path(__file__).parents[1] / "data" / "fjord.m"
FIXED_KEYS = {"price", "savings", "income", "base_losses_mw", "losses_mw", "delta_q_mvar"}
FIXED_KEYS |= {"genco_price", "exit_price", "relaxed_limits"}


@pytest.fixture
def command(capfd):
    def call(*words):
        return main([str(word) for word in words]), *capfd.readouterr()

    return call


@pytest.fixture
def saved(tmp_path):
    def save(case):
        rpd.save_case(case, tmp_path / "grid.json")
        return tmp_path / "grid.json"

    return save


def process(*words, **variables):
    line = [sys.executable, *words]
    return subprocess.run(line, capture_output=True, text=True, env=os.environ | variables)


def test_run_prints_the_price_the_savings_and_the_income(command):
    code, out, err = command("run", "nordic44", "--paper")
    result = solved("nordic44")
    assert (code, err) == (0, "")
    for text in (f"{result.price:.4f}", f"{result.savings:,.2f}", f"{result.income:.2f}"):
        assert text in out


def test_json_stands_alone_even_when_ipopt_talks(saved):
    loud = 'ipopt_options={"print_level":5}'
    done = process("-m", "rpd", "run", saved(triangle()), "--json", "--set", loud)
    assert json.loads(done.stdout).keys() >= FIXED_KEYS
    assert "Optimal Solution Found" in done.stderr


def test_flags_reach_the_settings(command, saved):
    flags = "--energy-price 35 --step 0.05 --engine ipopt --strict --reserve-share 0.5 --outages"
    flags += " --scenario low:1:0.9 --line-error 0.01 --set line-samples=2 --set currency=NOK"
    document = json.loads(command("run", saved(triangle()), "--json", *flags.split())[1])
    expected = {"energy_price": 35, "step": 0.05, "engine": "ipopt", "strict": True}
    assert document["settings"].items() >= (expected | {"currency": "NOK"}).items()
    assert document["settings"]["scenarios"] == [
        {"name": "low", "weight": 1, "load": 0.9, "wind": 1}
    ]
    assert list(document["studies"]) == ["reserves", "outages", "scenarios", "line_error"]


def test_out_and_save_case(command, tmp_path):
    out, written = tmp_path / "out", tmp_path / "new.m"
    assert command("run", FJORD, "--out", out, "--save-case", written)[0] == 0
    names = {"report.html", "losses.png", "front.png", "costs.png", "capability.png"}
    assert names <= {file.name for file in out.iterdir()}
    flow = json.loads(command("flow", written, "--q-limits", "--json")[1])
    assert flow["losses_mw"] == pytest.approx(rpd.Result.load(out).losses_mw, abs=1e-4)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run nordic4", "did you mean 'nordic44'"),
        ("run nordic44 --step -1", "step is -1.0"),
        ("run nordic44 --energy-price nan", "energy_price is nan"),
        ("run nordic44 --set stepp=1", "did you mean 'step'"),
        ("run nordic44 --step 1 --set step=2", "given twice"),
        ("run nordic44 --secure --set outages=[]", "list of outages is empty"),
        ("run nordic44 --set tolerance=1e-12", "give 7e-08 or more"),
        ("run nordic44 --set progress=1", "no setting 'progress'"),
        ("run nordic44 --save-case grid.txt", "cannot tell the format"),
        ("day nordic44 nowhere.csv", "nowhere.csv"),
    ],
)
def test_bad_input_gets_one_line_and_code_2(command, words, message):
    code, out, err = command(*words.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_an_unsolvable_case_gets_code_1_and_a_json_reason(command, saved):
    code, out, err = command("run", saved(feeder(load_mw=5000)), "--json")
    assert (code, json.loads(out)["status"]) == (1, "failed")
    assert json.loads(out)["message"] in err


def test_check_lists_every_fault_of_a_malformed_case(command, saved):
    path = saved(triangle())
    document = json.loads(path.read_text())
    document["loads"] = [{"name": f"L{k}", "bus": f"none{k}"} for k in range(30)]
    path.write_text(json.dumps(document))
    code, _, err = command("check", path)
    assert code == 2
    assert all(f"'none{k}'" in err for k in range(30))


def test_check_lists_broken_limits_and_a_missing_power_flow(command, saved):
    code, out, _ = command("check", "nordic44")
    assert (code, "Q max of G8500-1" in out) == (0, True)
    code, out, _ = command("check", saved(feeder(load_mw=5000)))
    assert (code, "No power flow" in out) == (1, True)


def test_a_day_with_an_option_and_a_failed_period(command, saved, tmp_path):
    schedule = tmp_path / "day.csv"
    schedule.write_text("time,load:total\n2025-01-01 00:00,100\n2025-01-01 01:00,90000\n")
    code, out, _ = command("day", saved(triangle()), schedule, "--json", "--secure", "--workers", 1)
    first, second = json.loads(out)["periods"]
    assert (code, first["status"], second["status"]) == (1, "solved", "failed")
    assert first.keys() >= FIXED_KEYS | {"time"}
    assert first["studies"]["outages"]["numbers"]["worse"] == []


def test_help_imports_nothing_heavy():
    done = process("-X", "importtime", "-m", "rpd", "run", "--help")
    assert "--energy-price" in done.stdout
    assert not any(name in done.stderr for name in ("numpy", "numba", "pandas"))


def test_a_name_that_the_terminal_cannot_show(saved):
    path = saved(triangle())
    done = process("-m", "rpd", "run", path, "--set", "currency=€", PYTHONIOENCODING="ascii")
    assert (done.returncode, "Fair price" in done.stdout) == (0, True)


def test_an_interrupt_that_a_library_turns_into_another_error():
    script = """
import signal, rpd.cli
def swallow():
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        raise RuntimeError("no compiled object yet") from None
rpd.cli.main = swallow
raise SystemExit(rpd.cli.program())
"""
    done = process("-c", script)
    assert (done.returncode, done.stderr) == (130, "rpd: interrupted\n")
