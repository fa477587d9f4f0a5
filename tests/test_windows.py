"""What goes wrong on Windows, tested by its cause on any system.

A file that Excel holds open is in store/test_failed_save.py.
"""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest
from day_support import CASE, schedule

import rpd
from rpd.solver import ipopt_library


def python(*words, **variables):
    line, environment = [sys.executable, *map(str, words)], os.environ | variables
    return subprocess.run(line, capture_output=True, env=environment)


def test_what_a_worker_prints_need_not_fit_the_console(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    assert not rpd.run_day(
        CASE, schedule(2), paper=True, workers=2, constraints=lambda _: print("ΔQ")
    ).failed


# Windows reads pyoptinterface's UTF-8 bytes in its own code page.
AS_LOAD_LIBRARY_A = """
from pyoptinterface import ipopt
load = ipopt.load_library
ipopt.load_library = lambda path: load(path.encode().decode("cp1252"))
from rpd.solver.ipopt_library import load_ipopt
load_ipopt()
model = ipopt.Model()
model.set_raw_parameter("print_level", 0)
x = model.add_variable(lb=2)
model.set_objective(x * x)
model.optimize()
print(round(model.get_value(x), 6))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Linux finds a loaded library as Windows does")
def test_ipopt_loads_from_a_path_with_nordic_letters(tmp_path):
    bundled = Path(ipopt_library._bundled())
    (tmp_path / "Øyvind").symlink_to(bundled.parent)
    done = python("-c", AS_LOAD_LIBRARY_A, RPD_IPOPT_LIBRARY=f"{tmp_path}/Øyvind/{bundled.name}")
    assert done.stdout.split()[-1:] == [b"2.0"], done.stderr


@pytest.mark.parametrize("words", [["check", "ΔÅ.raw"], ["ΔÅ"]])
def test_a_console_that_cannot_encode_a_letter_gets_its_escape(words):
    done = python("-m", "rpd", *words, PYTHONIOENCODING="ascii")
    assert (done.returncode, rb"\u0394\xc5" in done.stderr) == (2, True)


def test_what_a_script_prints_fits_any_code_page():
    congested = Path(__file__).parent / "data/unfinished-v1"
    case = rpd.load_case(congested / "grid.raw")
    studies = {"scenarios": [{"name": "low", "load": 0.95}], "line_error": 0.01, "line_samples": 2}
    result = rpd.predispatch(case, paper=True, reserve_share=0.1, secure=True, **studies)
    day = rpd.run_day(case, congested / "schedule.csv", paper=True, workers=1)
    assert {letter for letter in f"{result}{result!r}{day}" if not letter.isascii()} == set()


def test_a_reader_that_has_stopped_is_no_fault():
    script = f"""
import io, sys, rpd.cli
class Closed(io.StringIO):
    def write(self, text):
        raise OSError({errno.EINVAL}, "Invalid argument")
sys.stdout = Closed()
sys.exit(not rpd.cli._shown("the answer"))
"""
    done = python("-c", script)
    assert (done.returncode, done.stderr) == (0, b"")
