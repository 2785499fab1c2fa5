"""Keeps the garbage collector's full passes short in a large fleet."""

import gc
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

LARGE_FLEET = 5000
_LONG_PASS_SECONDS = 0.01
_THRESHOLDS = (2000, 10, 0)  # A full pass is due after about 24,000 new objects.


@contextmanager
def short_passes(devices: Callable[[], int]) -> Iterator[None]:
    """Make full passes early, and exempt what survives a long one from those that follow.

    Exempt objects are still freed by their reference counts, as devices are, but not if they are
    in a cycle. The collector belongs to the whole process, so a small fleet leaves it alone.
    """
    thresholds, was_frozen = gc.get_threshold(), gc.get_freeze_count() > 0
    started, is_large = 0.0, False

    def watch(phase: str, info: dict[str, int]) -> None:
        nonlocal started, is_large
        if phase == "start":
            started = time.thread_time()
        elif not is_large:
            if is_large := devices() >= LARGE_FLEET:
                gc.set_threshold(*_THRESHOLDS)
        elif info["generation"] == 2 and time.thread_time() - started >= _LONG_PASS_SECONDS:
            gc.freeze()

    gc.callbacks.append(watch)
    try:
        yield
    finally:
        gc.callbacks.remove(watch)
        if is_large:
            gc.set_threshold(*thresholds)
            if not was_frozen:
                gc.unfreeze()
