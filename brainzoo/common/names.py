"""Labels and subject ids are text, whatever type they arrived in."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from brainzoo.common.errors import unknown

_WHOLE_NUMBER = re.compile(r"(-?\d+)\.0*")
_SAYS_SUBJECT = re.compile(r"(sub(j(ect)?)?|participant)(?![a-z])|subject|participant", re.IGNORECASE)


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


def subject_core(name: str) -> str:
    """What '1', '01', 'sub-01' and 'S001' have in common."""
    return re.sub(r"^(sub(ject)?[-_ ]?|s(?=\d))?0*", "", name.casefold())


def find_subjects(wanted: Iterable[object], known: Iterable[str]) -> list[str]:
    """The known subjects that `wanted` mean: `1` finds '01', 'subject1' or 'S001', if it can mean only one."""
    known, found = natural_order(known), []
    for name in map(as_name, wanted):
        matches = [name] if name in known else [each for each in known if subject_core(each) == subject_core(name)]
        if len(matches) > 1:  # 'S1' beside '01' is the less likely one to be meant by '1'
            matches = [each for each in matches if not re.match(r"s\d", each, re.IGNORECASE)]
        if len(matches) != 1:
            raise unknown("subject", name, known)
        found += matches
    return found


def called(subject: str, word: str = "subject") -> str:
    """'subject 5' for a sentence, but 'subject5' or 'sub-05' as it is. Names keep their letter case."""
    return subject if _SAYS_SUBJECT.match(subject) else f"{word} {subject}"


def once_each(named: Mapping[str, Any], joint: str = ", ") -> dict[str, Any]:
    """For a table's rows. Equal ones become one row, under all of their names."""
    names = ([name for name, other in named.items() if other == value] for value in named.values())
    return {joint.join(each): value for each, value in zip(names, named.values(), strict=True)}
