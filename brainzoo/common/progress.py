"""Progress bars, on standard error and only where a person is watching."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from brainzoo.common.context import holding

_PATIENCE_SECONDS = 2
_WANTED = ContextVar("progress bars are wanted", default=True)
_DISPLAY: ContextVar[Progress | None] = ContextVar("the bars on the screen", default=None)


@contextmanager
def no_progress_bars() -> Iterator[None]:
    """For work that is a small part of something with a bar of its own."""
    with holding(_WANTED, False):
        yield


@contextmanager
def progress_bar(title: str, total: int, done: int = 0, shown: bool = True) -> Iterator[Callable[[str], None]]:
    """Yields a function that advances the bar by one, and puts a note beside it."""
    with _display(shown, stays=True) as display:
        if display is None:
            yield lambda note: None
            return
        task = display.add_task(title, total=total, completed=done, count=f"{done}/{total}", note="")

        def advance(note: str) -> None:
            nonlocal done
            done += 1
            display.update(task, completed=done, count=f"{done}/{total}", note=note)

        yield advance


@contextmanager
def showing_work(title: str, shown: bool = True) -> Iterator[None]:
    """For work of unknown length. A moving bar appears if it lasts, and the bars of its parts go under that."""
    with _display(shown, stays=False) as display:
        if display is None:
            yield
            return
        task = display.add_task(title, total=None, visible=False, count="", note="")
        timer = threading.Timer(_PATIENCE_SECONDS, display.update, [task], {"visible": True})
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()


@contextmanager
def _display(is_wanted: bool, stays: bool) -> Iterator[Progress | None]:
    """A screen has room for one, so an inner bar joins the outer one until it is done."""
    if not (is_wanted and _WANTED.get()):
        yield None
    elif outer := _DISPLAY.get():
        earlier = outer.task_ids
        try:
            yield outer
        finally:
            for task in set(outer.task_ids) - set(earlier):
                outer.remove_task(task)
    elif (console := Console(stderr=True)).is_terminal or console.is_jupyter:
        count, note = (TextColumn(f"{{task.fields[{name}]}}", markup=False) for name in ("count", "note"))
        columns = TextColumn("{task.description:<10}", markup=False), BarColumn(), count, TimeElapsedColumn(), note
        display = Progress(*columns, console=console, transient=not stays, redirect_stdout=False)
        with display, holding(_DISPLAY, display):
            yield display
    else:
        yield None
