"""A progress bar for reading a log, shown on a terminal only."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def reading(file: Path) -> Iterator[Callable[[int], None] | None]:
    """What to call with each count of bytes read. The bar is gone when the block ends."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    try:
        size = file.stat().st_size if str(file) != "-" else 0
    except OSError:
        size = 0  # The reader will say what is wrong.
    columns = (progress.BarColumn(), progress.DownloadColumn(), progress.TimeRemainingColumn())
    handlers = [
        each
        for each in logging.getLogger().handlers
        if isinstance(each, logging.StreamHandler) and each.stream is sys.stderr
    ]
    try:
        with progress.Progress(
            "reading",
            *columns,
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        ) as bar:
            for handler in handlers:  # Rich has replaced sys.stderr, to print above the bar.
                handler.setStream(sys.stderr)
            task = bar.add_task("", total=size or None)
            yield lambda count: bar.advance(task, count)
    finally:
        for handler in handlers:
            handler.setStream(sys.stderr)
