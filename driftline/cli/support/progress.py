"""Progress on standard error, of reading a log and of fitting one."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import typer

from driftline.errors import printable


@contextmanager
def reading(file: Path) -> Iterator[Callable[[int], None] | None]:
    """What to call with each count of bytes read. A terminal shows a bar until the block ends."""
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


@contextmanager
def fitting(task: str) -> Iterator[Callable[[float], object]]:
    """What to call with the share that is done: a bar on a terminal, and otherwise lines."""
    typer.echo(printable(task), err=True)
    if not sys.stderr.isatty():
        yield _Lines()
        return
    from rich import progress
    from rich.console import Console

    columns = (progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn())
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        own = bar.add_task("", total=1)
        yield lambda share: bar.update(own, completed=share)


class _Lines:
    """At most one a second."""

    def __init__(self) -> None:
        self._shown = time.monotonic()

    def __call__(self, share: float) -> None:
        if (now := time.monotonic()) - self._shown >= 1:
            self._shown = now
            typer.echo(f"  {100 * share:.0f} %", err=True)
