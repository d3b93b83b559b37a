"""Whether anybody will keep what is being fitted."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from brainzoo.common.context import holding

_IS_KEPT = ContextVar("the fit is kept", default=True)


@contextmanager
def only_for_answers() -> Iterator[None]:
    """For a fold that is scored and thrown away. A model may then leave out what only fine-tuning would use."""
    with holding(_IS_KEPT, False):
        yield


def may_be_finetuned() -> bool:
    return _IS_KEPT.get()
