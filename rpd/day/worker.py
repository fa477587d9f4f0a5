"""A worker process: it reads a job and then periods from its input, and answers each."""

import os
import pickle
import sys
import threading
from queue import SimpleQueue
from typing import Any, BinaryIO


def main() -> None:
    source, answers = _private_pipes()
    requests: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=[source, requests], daemon=True).start()

    def answer(message: Any) -> None:
        try:
            pickle.dump(message, answers)
            answers.flush()
        except OSError:
            os._exit(0)

    try:
        job = pickle.loads(requests.get())
    except Exception as error:
        answer(f"{type(error).__name__}: {error}")
        os._exit(1)
    answer(None)
    while True:
        answer(job.solve(requests.get()))


def _private_pipes() -> tuple[BinaryIO, BinaryIO]:
    """Takes the parent's two pipes away from standard input and output.

    On Windows, a library such as NumPy hangs as it loads while a thread waits on standard input.
    And what IPOPT or the user's function prints must not mix with the answers.
    """
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr  # which escapes what it cannot encode
    return pipes


def _listen(source: BinaryIO, requests: SimpleQueue[Any]) -> None:
    """The input closes when the parent ends, however it ends; then so does this process."""
    try:
        while True:
            requests.put(pickle.load(source))
    finally:
        os._exit(0)


if __name__ == "__main__":
    main()
