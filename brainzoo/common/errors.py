"""How brainzoo tells users of their mistakes, and of what it did on their behalf."""

import difflib
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class BrainzooError(ValueError):
    """A mistake that the user can mend. The message names the cause and the remedy."""


class CannotSeeError(BrainzooError):
    """The cap or the window misses what the task changes."""


class Notice(UserWarning):
    """Something the user should know about a result. Commands print these and list them in their JSON."""


def notify(message: str) -> None:
    warnings.warn(message, Notice, stacklevel=2)


def listing(names: Iterable[object], most: int = 12) -> str:
    """Names for a message, cut short where there are many."""
    shown = [str(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest or "none"


def unknown(kind: str, name: object, known: Iterable[str]) -> BrainzooError:
    """The error for a name that does not exist, with the likeliest intended one."""
    choices = list(known)
    # A dotted key also answers to its last part: 'epocs' should find 'training.epochs'.
    spellings = {choice.rpartition(".")[2].casefold(): choice for choice in reversed(choices)}
    spellings |= {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(name).casefold(), spellings, n=1)
    remedy = f"Did you mean '{spellings[close[0]]}'?" if close else f"Choose from: {listing(choices, 30)}."
    return BrainzooError(f"Unknown {kind} '{name}'. {remedy}")


def missing_extra(what: str, extra: str) -> BrainzooError:
    return BrainzooError(
        f"{what} needs the '{extra}' extra. In a clone of brainzoo, run: pip install \".[{extra}]\" "
        f'(or from its git URL: pip install "brainzoo[{extra}] @ git+URL").'
    )


@contextmanager
def without_notices() -> Iterator[None]:
    """For work that is done a second time, and has said all it had to say."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        yield


@contextmanager
def collect_notices(tell: Callable[[str], None] | None = None) -> Iterator[list[str]]:
    """Yields the distinct notices so far. Each goes to `tell` at once, or else is raised again at the end."""
    notices: list[str] = []
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
        if not issubclass(category, Notice):
            show_other(message, category, *rest, **more)
        elif str(message) not in notices:
            notices.append(str(message))
            if tell:
                tell(str(message))

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", Notice)
            warnings.showwarning = show
            yield notices
    finally:
        for notice in [] if tell else notices:
            notify(notice)


def first_line(error: BaseException) -> str:
    """Of a library's message, which may be long or empty."""
    return (str(error).strip() or type(error).__name__).splitlines()[0]
