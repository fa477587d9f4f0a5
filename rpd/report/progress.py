"""The progress bar: on standard error, and only on a terminal or in a notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(
    wanted: bool, unit: str, total: int | None = None, done: int = 0
) -> Iterator[Callable[[], object]]:
    """Yields a function to call after each piece of work. With a total it shows the time left."""
    in_notebook = "ipykernel" in sys.modules
    if not (wanted and (in_notebook or sys.stderr.isatty())):
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(total=total, initial=done, unit=f" {unit}", leave=False, smoothing=0.05) as bar:
        yield bar.update
