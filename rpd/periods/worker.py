"""A worker process: it reads a job and then periods from its input, and answers each."""

import os
import pickle
import sys
import threading
from queue import SimpleQueue
from typing import Any


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what IPOPT or the user's function prints must not mix with the answers
    requests: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=[requests], daemon=True).start()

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


def _listen(requests: SimpleQueue[Any]) -> None:
    """The input closes when the parent ends, however it ends; then so does this process."""
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


if __name__ == "__main__":
    main()
