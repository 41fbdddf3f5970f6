"""Progress bars for long work. They appear only on a terminal, after one second."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

SHOW_PROGRESS = ContextVar("SHOW_PROGRESS", default=False)


@contextmanager
def progress(label: str, total: int | None, unit: str) -> Iterator[Callable[[int], object]]:
    """Yield a function that takes the amount of work just done."""
    if not (SHOW_PROGRESS.get() and sys.stderr.isatty()):
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(desc=label, total=total, unit=f" {unit}", delay=1.0, leave=False) as bar:
        yield bar.update
