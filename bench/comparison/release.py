"""An earlier commit of rpd as a contender, in a folder of its own."""

import subprocess
import sys
import tempfile
from pathlib import Path

_ROOT = Path(__file__).parents[2]


def install(commit, folder):
    """Returns the folder, for the front of a contender's `sys.path`."""
    with tempfile.TemporaryDirectory() as source:
        archive = subprocess.run(["git", "archive", commit], cwd=_ROOT, capture_output=True)
        if archive.returncode:
            raise SystemExit(f"git cannot export {commit}: {archive.stderr.decode().strip()}")
        subprocess.run(["tar", "-x", "-C", source], input=archive.stdout, check=True)
        pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", folder]
        subprocess.run([*pip, source], check=True)
    return Path(folder)


def imported(folder):
    """The rpd of that folder. Call it before anything else has imported one."""
    sys.path.insert(0, str(folder))
    import rpd

    if not Path(rpd.__file__).is_relative_to(folder):
        raise RuntimeError(f"rpd came from {rpd.__file__}, and not from {folder}")
    return rpd
