"""What every command shares: JSON or tables on standard output, and notices and errors on standard error."""

import errno
import functools
import gc
import inspect
import io
import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from brainzoo.common.accelerators import using_device
from brainzoo.common.errors import BrainzooError, collect_notices
from brainzoo.common.progress import showing_work

if TYPE_CHECKING:
    from brainzoo.metrics.classification import Scores

_FULL_DISK = ". What was finished is kept. Make room, and repeat the command."
_SERVERS = ("serve", "record")  # which run until they are stopped
_SHARED_OPTIONS = {
    "context": (typer.Context, None),
    "as_json": (Annotated[bool, typer.Option("--json", help="Print one JSON value, and nothing else.")], False),
    "debug": (Annotated[bool, typer.Option("--debug", help="Show the traceback of an error.")], False),
}


@dataclass(frozen=True)
class Output:
    value: dict[str, Any] | list[Any]  # for programs
    shown: Sequence[RenderableType]  # for people


def command(run: Callable[..., Output]) -> Callable[..., None]:
    """Give `run` the options `--json` and `--debug`, apply its `--device`, and exit with 2 on a user's mistake."""

    name = run.__name__.rstrip("_")

    @functools.wraps(run)
    def wrapper(*, context: typer.Context, as_json: bool, debug: bool, **options: Any) -> None:
        try:
            device = using_device(options.get("device"))
            work = showing_work(name, shown=name not in _SERVERS and _is_main_process())
            with work, redirect_stdout(sys.stderr), collect_notices(_tell_notice) as notices, device:
                output = run(**options)
        except (BrainzooError, OSError) as error:
            if debug or context.find_root().params.get("debug"):
                raise
            is_full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            _tell("Error", "red", f"{error}{_FULL_DISK * is_full}")
            raise typer.Exit(2) from None
        if not _is_main_process():
            return
        if as_json:
            value = output.value | {"warnings": notices} if isinstance(output.value, dict) else output.value
            print(json.dumps(value, allow_nan=False))
        else:
            if isinstance(sys.stdout, io.TextIOWrapper):
                sys.stdout.reconfigure(errors="backslashreplace")  # for a label that the terminal cannot spell
            console = Console(highlight=False)
            for part in output.shown:
                console.print(_plain(part) if isinstance(part, str) else part, soft_wrap=isinstance(part, str))

    shared = [
        inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, default=default)
        for key, (annotation, default) in _SHARED_OPTIONS.items()
    ]
    signature = inspect.Signature([*inspect.signature(run).parameters.values(), *shared])
    wrapper.__dict__["__signature__"] = signature
    wrapper.__annotations__ = {name: each.annotation for name, each in signature.parameters.items()}
    return wrapper


@contextmanager
def loading_libraries() -> Iterator[None]:
    """What is made meanwhile lasts, so it is never searched for garbage."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    grid = Table(box=box.SIMPLE_HEAD, show_header=any(columns))
    for column in columns:
        grid.add_column(column, overflow="fold")
    for row in rows:
        grid.add_row(*(_plain(str(cell)) for cell in row))
    return grid


def marked(score: float, flaws: Sequence[str]) -> str:
    return f"{score:.3f}{'*' * bool(flaws)}"


def footnotes(flaws: Iterable[str]) -> list[str]:
    return [f"* Flawed. {flaw}" for flaw in dict.fromkeys(flaws)]


def scores_table(scores: dict[str, Any]) -> RenderableType:
    from brainzoo.common.names import once_each

    def cells(each: "Scores | None") -> list[str]:
        if each is None:
            return ["n/a"]
        interval = "{:.3f} to {:.3f}".format(*each.interval)
        by_class = (each.balanced_accuracy, each.auc) if chances else ()
        numbers = [each.chance, each.permuted, *by_class]
        shown = ("n/a" if value is None else f"{value:.3f}" for value in numbers)
        return [marked(each.accuracy, each.flaws), interval, *shown]

    from brainzoo.metrics import regression
    from brainzoo.metrics.classification import Scores

    if regressors := [each for each in scores.values() if isinstance(each, regression.RegressionScores)]:
        marks = footnotes(flaw for each in regressors for flaw in each.flaws)
        return Group(table(*regression.as_table(once_each(scores, ",\n"))), *map(_plain, marks))
    scores = {name: each for key, own in once_each(scores, ",\n").items() for name, each in _with_people(key, own)}
    kind = next((type(each) for each in scores.values() if each), Scores)
    chances = [each.balanced_chance for each in scores.values() if each and each.balanced_chance]
    columns = ["", kind.measure, "95% interval", "chance", kind.control, *(("balanced", "AUC") if chances else ())]
    grid = table(columns, ([name, *cells(each)] for name, each in scores.items()))
    if chances:
        grid.caption = f"Chance is {chances[0]:.3f} for balanced accuracy, and 0.5 for AUC."
        grid.padding, grid.pad_edge = (0, 1, 0, 0), False  # to fit 80 columns
        for column in grid.columns:
            column.no_wrap = column.header != kind.control
    notes = footnotes(flaw for each in scores.values() if each for flaw in each.flaws)
    return Group(grid, *map(_plain, notes)) if notes else grid


def _with_people(name: str, scores: "Scores | None") -> list[tuple[str, "Scores | None"]]:
    if scores is None or scores.per_person is None:
        return [(name, scores)]
    return [(name, scores), (f"{scores.per_person.n} people", scores.for_people())]


def _plain(text: str) -> Text:
    """Users' text may hold Rich's markup or a terminal's escape codes; neither is to act."""
    return Text("".join(each if each.isprintable() or each == "\n" else repr(each)[1:-1] for each in text))


def _tell(kind: str, colour: str, message: str) -> None:
    Console(stderr=True).print(Text.assemble((f"{kind}: ", colour), _plain(message)), soft_wrap=True)


def _is_main_process() -> bool:
    return os.environ.get("RANK", "0") == "0"


def _tell_notice(notice: str) -> None:
    if _is_main_process():
        _tell("Notice", "yellow", notice)
