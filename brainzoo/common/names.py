"""Labels and subject ids are text, whatever type they arrived in."""

import re
from collections.abc import Iterable

import numpy as np

_WHOLE_NUMBER = re.compile(r"(-?\d+)\.0*")


def as_name(value: object) -> str:
    """`1`, `1.0`, `b"1"` and `"1.0"` are all `"1"`. None and NaN are `""`, which means absent."""
    if value is None or (isinstance(value, float | np.floating) and np.isnan(value)):
        return ""
    text = (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
    whole = _WHOLE_NUMBER.fullmatch(text)
    return whole[1] if whole else text


def natural_order(names: Iterable[str]) -> tuple[str, ...]:
    """The distinct names, with '2' before '10'."""

    def key(name: str) -> tuple[list[str | int], str]:
        parts = re.split(r"([0-9]{1,18})", name)
        return [int(part) if i % 2 else part for i, part in enumerate(parts)], name

    return tuple(sorted({str(name) for name in names}, key=key))
