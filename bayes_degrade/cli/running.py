"""What surrounds every command: its streams, its messages, its progress and its exit status."""

import atexit
import gc
import io
import logging
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import typer

from bayes_degrade.cli.interrupts import stopping_at_interrupt
from bayes_degrade.errors import InputError
from bayes_degrade.files import TEMPORARY, scratch_in
from bayes_degrade.internals.numba_compiler import seldom_collecting
from bayes_degrade.progress import showing

BAD_INPUT = 2


@contextmanager
def running() -> Iterator[None]:
    """Run a command within it. Bad input then exits with status 2, and Ctrl-C with 130."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # A terminal may lack a user's letters.
    atexit.register(gc.freeze)  # Or Python's last act is to search every module for garbage.
    try:
        with (
            seldom_collecting(),
            stopping_at_interrupt(),
            _writable_home(),
            _printing_the_log(),
            showing(),
        ):
            yield
    except InputError as error:
        from bayes_degrade.cli.console import alert

        alert("Error", str(error))
        raise SystemExit(BAD_INPUT) from None


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from bayes_degrade.cli.console import alert, say

        if record.levelno >= logging.WARNING:
            alert("Warning", record.getMessage())
        else:
            say(record.getMessage())


@contextmanager
def _printing_the_log() -> Iterator[None]:
    """The package logs what became of the files that were in a folder of results."""
    log, printer = logging.getLogger("bayes_degrade"), _Printer()
    level = log.level
    log.addHandler(printer)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(printer)
        log.setLevel(level)


@contextmanager
def _writable_home() -> Iterator[None]:
    """PyTensor and ArviZ cannot be imported without one, so a scratch folder may stand in."""
    if os.name != "posix" or os.access(os.path.expanduser("~"), os.W_OK):  # noqa: PTH111
        yield
        return
    with scratch_in(Path(tempfile.gettempdir()), TEMPORARY) as scratch:
        os.environ["HOME"] = str(scratch)
        typer.echo("Warning: HOME cannot be written to, so compiled code is not kept.", err=True)
        yield
