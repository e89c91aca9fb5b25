"""The entry point: exit codes, and what goes to which stream."""

from __future__ import annotations

import errno
import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from importlib.resources import files

from callbacktest._cli.arguments import parse, spell_flag
from callbacktest._cli.interrupts import on_interrupt, on_termination, stop_quietly
from callbacktest._utils.messages import Finding, spelling_options

_BAD_INPUT = 2
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Redirected on Windows, a stream would get the local code page, which lacks most letters.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    try:
        arguments = parse(words)
        if arguments.command == "example":
            _write(
                files("callbacktest").joinpath(f"data/{arguments.table or 'example'}.csv").read_text(encoding="utf-8")
            )
            return 0
        with on_interrupt(stop_quietly), on_termination(stop_quietly):
            with _never_collected() if argv is None else nullcontext():
                from callbacktest._cli.testing import run_test
                from callbacktest._cli.weight import run_weight

            with warnings.catch_warnings(), spelling_options(spell_flag):
                warned = _show_warnings_once()
                run = run_test if arguments.command == "test" else run_weight
                _write(run(arguments, warned) + "\n")
    except BrokenPipeError:
        # Without this, Python complains again when it flushes the closed stream at exit.
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except (ValueError, OSError, ImportError, MemoryError) as error:
        print(f"callbacktest: error: {str(error) or 'out of memory'}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        # joblib would warn about the tasks that it cancels.
        warnings.simplefilter("ignore")
        print("callbacktest: interrupted", file=sys.stderr)
        return _INTERRUPTED
    return 0


@contextmanager
def _never_collected() -> Iterator[None]:
    """For imports, in a process of our own. Searching their many objects for garbage takes a tenth of a short run."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _write(text: str) -> None:
    try:
        print(text, end="", flush=True)
    except OSError as error:
        # That is how Windows reports a closed pipe.
        if error.errno == errno.EINVAL:
            raise BrokenPipeError from error
        raise


def _show_warnings_once() -> list[Finding]:
    """Print each distinct warning as one plain line, and keep them in the list returned."""
    warned: list[Finding] = []

    def show(message: Warning | str, *_: object) -> None:
        finding = getattr(message, "finding", None) or Finding("other_warning", str(message))
        if finding not in warned:
            warned.append(finding)
            print(f"callbacktest: warning: {message}", file=sys.stderr)

    warnings.simplefilter("always", UserWarning)
    warnings.showwarning = show  # type: ignore[assignment]
    return warned
