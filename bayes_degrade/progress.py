"""A sign of life during work whose length is not known."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn


@contextmanager
def working(task: str, show: bool = True) -> Iterator[None]:
    """Show a moving bar, if standard error is a terminal."""
    console = Console(stderr=True)
    if not (show and console.is_terminal):
        yield
        return
    columns = TextColumn(task, markup=False), BarColumn(20), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True) as progress:
        progress.add_task(task, total=None)
        yield
