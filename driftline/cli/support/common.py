"""What the commands share."""

import gc
import signal
import sys
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TypeVar

import typer

if TYPE_CHECKING:
    import asyncio

    from driftline.recordings.logs.source import LogFormat

ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="A TOML configuration file.")]
LogPath = Annotated[
    Path, typer.Argument(metavar="FILE", help="A table or a capture; - is standard input.")
]
StreamName = Annotated[str | None, typer.Option(metavar="NAME", help="Use only this stream.")]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="The log's code page, such as cp1251.")
]
DecimalMark = Annotated[
    Literal["point", "comma"] | None, typer.Option(help="The decimal mark, if the log is unclear.")
]
DateOrder = Annotated[
    Literal["dmy", "mdy", "ymd"] | None, typer.Option(help="How to read a date like 01/02/2026.")
]

Result = TypeVar("Result")

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def log_format(encoding: str | None, decimal: str | None, date_order: str | None) -> "LogFormat":
    from driftline.recordings.logs.source import LogFormat

    return LogFormat(encoding, decimal and {"point": ".", "comma": ","}[decimal], date_order)


def check_plot_name(plot: Path | None) -> None:
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise typer.BadParameter("must end in .png, .svg or .pdf", param_hint="--plot")


def calm_the_collector() -> None:
    """Spare the garbage collector what is loaded by now, and let it run less often.

    A full collection visits every device, and nothing is handled meanwhile. Messages and devices
    are freed by their reference counts, so there is little for it to find.
    """
    gc.freeze()
    gc.set_threshold(10_000)


def run_until_stopped(work: Callable[["asyncio.Event"], Awaitable[Result]]) -> Result:
    """Run `work(stop)`. SIGINT or SIGTERM sets `stop`; a second one ends the process at once."""
    import asyncio

    async def supervise() -> Result:
        stop = asyncio.Event()
        loop = asyncio.get_running_loop()

        def request_stop(number: int, _frame: object) -> None:
            signal.signal(number, signal.SIG_DFL)
            loop.call_soon_threadsafe(stop.set)

        previous = {number: signal.signal(number, request_stop) for number in _STOP_SIGNALS}
        try:
            return await work(stop)
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    # The MQTT client needs add_reader, which Windows' default loop lacks.
    loop_factory = asyncio.SelectorEventLoop if sys.platform == "win32" else None
    with asyncio.Runner(loop_factory=loop_factory) as runner:
        return runner.run(supervise())
