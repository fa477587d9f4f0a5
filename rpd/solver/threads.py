"""How many threads may run compiled kernels at once. No result depends on that number."""

import os
from contextlib import suppress


def thread_count() -> int:
    """As OMP_NUM_THREADS says, which a day's workers set to 1; else one for each core."""
    with suppress(KeyError, ValueError):
        return max(int(os.environ["OMP_NUM_THREADS"].split(",")[0]), 1)
    with suppress(AttributeError):  # only Linux says which cores this process may use
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
