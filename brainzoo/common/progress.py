"""Progress bars, on standard error and only where a person is watching."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

_WANTED = ContextVar("progress bars are wanted", default=True)


@contextmanager
def no_progress_bars() -> Iterator[None]:
    """For work that is a small part of something with a bar of its own."""
    before = _WANTED.set(False)
    try:
        yield
    finally:
        _WANTED.reset(before)


@contextmanager
def progress_bar(title: str, total: int, done: int = 0, shown: bool = True) -> Iterator[Callable[[str], None]]:
    """Yields a function that advances the bar by one, and puts a note beside it."""
    console = Console(stderr=True)
    with Progress(
        TextColumn("{task.description:<10}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[note]}", markup=False),
        console=console,
        disable=not shown or not _WANTED.get() or not (console.is_terminal or console.is_jupyter),
        redirect_stdout=False,
    ) as progress:
        task = progress.add_task(title, total=total, completed=done, note="")
        yield lambda note: progress.update(task, advance=1, note=note)
