"""The `rpd` command: it parses, calls the library and prints."""

import errno
import gc
import json
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rpd.cli.arguments import parser
from rpd.cli.commands import Answer
from rpd.errors import InputError, RpdError

_INTERRUPTED = 130
_OBJECTS_BETWEEN_COLLECTIONS = 500_000


def program() -> int:
    """`main` as a process of its own."""
    # The imports make many objects, and no garbage to look for.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    interrupts = []

    def interrupt(*_: object) -> None:
        interrupts.append(True)
        raise KeyboardInterrupt

    # Ctrl-C inside one of the compiler's callbacks is swallowed, and comes back as another error.
    signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = lambda error: None if interrupts else sys.__unraisablehook__(error)
    try:
        return main()
    except BaseException:
        if not interrupts:
            raise
        print("rpd: interrupted", file=sys.stderr)
        return _INTERRUPTED
    finally:
        gc.freeze()


def main(argv: Sequence[str] | None = None) -> int:
    """Exit codes: 0 done, 1 not solved, 2 bad input."""
    for stream in (sys.stdout, sys.stderr):
        # A name that the terminal cannot show must not cost the answer.
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    args = parser().parse_args(argv)
    try:
        with _output_kept_clean(args.json):
            answer = args.answer(args)
    except (RpdError, OSError) as error:
        print(f"rpd: {error}", file=sys.stderr)
        code = 2 if isinstance(error, InputError | OSError) else 1
        problems = list(getattr(error, "problems", [str(error)]))
        document = {"status": "failed", "message": str(error), "problems": problems}
        answer = Answer(lambda: "", lambda: document, code)
    text = json.dumps(answer.document(), allow_nan=False) if args.json else answer.text()
    return answer.code if _shown(text) else 2


def _shown(text: str) -> bool:
    """False if standard output cannot be written. A reader that has stopped reading is no fault."""
    try:
        print(text, end="\n" if text else "", flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would fail again as it exits
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows gives the second
            print(f"rpd: cannot write the output ({error.strerror})", file=sys.stderr)
            return False
    return True


@contextmanager
def _output_kept_clean(wanted: bool) -> Iterator[None]:
    """Sends what IPOPT may print to standard error, so that JSON stands alone."""
    if not wanted:
        yield
        return
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
