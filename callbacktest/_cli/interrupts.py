"""Make Ctrl-C end a run with one line, whatever it interrupts."""

from __future__ import annotations

import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def on_interrupt(handler: Any) -> Iterator[None]:
    """Handle Ctrl-C this way for a while, unless it is being ignored or this thread cannot receive it."""
    previous = signal.getsignal(signal.SIGINT)
    if not callable(previous) or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


@contextmanager
def on_termination(handler: Any) -> Iterator[None]:
    """By default, being told to end or losing the terminal ends a process at once, and leaves its drafts behind."""
    names = ("SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    kinds = [
        kind for name in names if (kind := getattr(signal, name, None)) and signal.getsignal(kind) == signal.SIG_DFL
    ]
    for kind in kinds:
        signal.signal(kind, handler)
    try:
        yield
    finally:
        for kind in kinds:
            signal.signal(kind, signal.SIG_DFL)


def stop_quietly(*_: object) -> None:
    """Cancelling can trip joblib's threads and the destructors of half-built objects. Nobody needs to see that."""
    warnings.simplefilter("ignore")
    sys.unraisablehook = lambda _: None
    threading.excepthook = lambda _: None
    raise KeyboardInterrupt
