"""Runs PowSyBl in a fresh process wherever this one cannot be trusted with it.

- A fork inherits its Java runtime without the threads, and hangs at the first garbage collection.
- A user's configuration may name post-processors, which change the grid and which no parameter
  turns off, and it sets how PowSyBl imports and solves. It lies in ~/.itools, in Java's options, or
  in environment variables.

The process is no executor's, since a daemon, such as a worker of Dask or of a Pool, may start none.
"""

import multiprocessing
import os
import pickle
import re
import subprocess
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import ParamSpec, TypeVar

from rpd.errors import RpdError

_P = ParamSpec("_P")
_T = TypeVar("_T")
JAVA_OPTIONS = "GRAALVM_OPTIONS"
# A variable that sets a property of a module: LOAD_FLOW_DEFAULT_PARAMETERS__DISTRIBUTED_SLACK
_SETTING = re.compile(r"[A-Z][A-Z0-9_]*[A-Z0-9]__[A-Z]")

# The process that is known to have started the runtime itself, or that will.
_starter = None if multiprocessing.parent_process() else os.getpid()


def isolated(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """For each way in to PowSyBl. Its arguments and its result must pickle."""

    @wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        global _starter
        if _may_be_configured() or ("pypowsybl" in sys.modules and _starter != os.getpid()):
            return _in_fresh_process(wrapper, args, kwargs)
        _starter = os.getpid()
        return function(*args, **kwargs)

    return wrapper


def _may_be_configured() -> bool:
    is_set = JAVA_OPTIONS in os.environ or any(map(_SETTING.match, os.environ))
    return is_set or os.path.exists(os.path.expanduser("~/.itools"))


def _in_fresh_process(function: Callable[..., _T], args: object, kwargs: object) -> _T:
    environment = {name: value for name, value in os.environ.items() if not _SETTING.match(name)}
    environment |= {
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        JAVA_OPTIONS: f"{os.environ.get(JAVA_OPTIONS, '')} -Dpowsybl.config.dirs=nowhere".strip(),
    }
    with TemporaryDirectory() as folder:
        message = Path(folder, "message")
        message.write_bytes(pickle.dumps((function, args, kwargs)))
        command = [sys.executable, "-P", "-m", __name__, str(message)]
        done = subprocess.run(command, env=environment, capture_output=True, check=False)
        if done.returncode:
            cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise RpdError(f"PowSyBl's process ended with code {done.returncode}: {cause}")
        answer = pickle.loads(message.read_bytes())
    if isinstance(answer, RpdError):
        raise answer
    return answer


def _answer(message: Path) -> None:
    wrapper, args, kwargs = pickle.loads(message.read_bytes())
    try:
        answer = wrapper.__wrapped__(*args, **kwargs)
    except RpdError as error:
        answer = error
    message.write_bytes(pickle.dumps(answer))


if __name__ == "__main__":
    _answer(Path(sys.argv[1]))
