"""The cache of compiled kernels, in a copy of the package that holds three tiny ones."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rpd_numba

FORMULAS = """
from rpd_numba.jit import formula

@formula
def loss(x):
    return {factor} * x
"""
CALLERS = """
from numba import types
from rpd_numba.formulas import loss
from rpd_numba.jit import callback, kernel

@kernel
def total(x):
    return loss(x)

@callback(types.float64(types.float64))
def for_c(x):
    return loss(x)
"""
RUN = """
from rpd_numba.cache import is_compiled
from rpd_numba.callers import for_c, total
known = is_compiled(total)
print(total(1.0), for_c.ctypes(1.0), known, len(total.stats.cache_hits) + for_c.cache_hits)
"""


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "rpd_numba"
    folder.mkdir()
    for name in ("__init__.py", "cache.py", "jit.py"):
        shutil.copy(Path(rpd_numba.__file__).with_name(name), folder)
    (folder / "formulas.py").write_text(FORMULAS.format(factor=803))
    (folder / "callers.py").write_text(CALLERS)
    return folder


def run(package, before="", **variables):
    """Both answers, whether the kernel was known to be cached, and how many came from the cache."""
    environment = os.environ | {"NUMBA_CACHE_DIR": "", "PYTHONPATH": ""} | variables
    command = [sys.executable, "-B", "-c", before + RUN]
    done = subprocess.run(
        command, cwd=package.parent, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr


def test_an_upgrade_over_a_warm_cache_gives_the_new_result_and_clears_the_old(package):
    assert run(package) == ("803.0 803.0 False 0", "")
    assert run(package) == ("803.0 803.0 True 2", "")
    (package / "formulas.py").write_text(FORMULAS.format(factor=820))
    assert run(package) == ("820.0 820.0 False 0", "")
    assert len(list((package / "__pycache__").iterdir())) == 1


def test_a_damaged_cache_is_rebuilt(package):
    run(package)
    cut, emptied, altered = sorted(package.rglob("*.bin"))
    cut.write_bytes(cut.read_bytes()[:500])
    emptied.write_bytes(b"")
    altered.write_bytes(altered.read_bytes().replace(b"loss", b"lass"))
    assert run(package) == ("803.0 803.0 True 0", "")
    assert run(package) == ("803.0 803.0 True 2", "")


def test_code_that_changes_under_a_running_process_is_not_cached(package):
    upgrade = f"open('rpd_numba/formulas.py', 'w').write({FORMULAS.format(factor=820)!r})"
    assert run(package, f"import rpd_numba.jit; {upgrade}")[0] == "820.0 820.0 False 0"
    assert not list(package.rglob("*.bin"))


@pytest.mark.skipif(sys.platform != "linux", reason="moves the user's cache as Linux does")
def test_with_no_writable_folder_kernels_compile_in_memory_and_say_so(package):
    blocked = package / "__pycache__"
    blocked.touch()  # a file in the folder's place stops even root
    answer, said = run(package, XDG_CACHE_HOME=str(blocked))
    assert answer == "803.0 803.0 False 0"
    assert said.count("Set NUMBA_CACHE_DIR to a writable folder") == 1


def test_a_full_disk_costs_only_the_cache(package):
    fill = "import pathlib\ndef full(*_): raise OSError(28, 'No space left')\n"
    answer, said = run(package, fill + "pathlib.Path.write_bytes = full")
    assert answer == "803.0 803.0 False 0"
    assert said.count("No space left") == 1
