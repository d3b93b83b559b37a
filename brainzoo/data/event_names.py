"""Which of a file's events a user's name for them means."""

import re
from collections.abc import Iterable, Mapping

from brainzoo.common.errors import BrainzooError, listing

_BRAINVISION = re.compile(r"([sr])\s*(\d+)")


def match_events(found: Iterable[str], labels: Mapping[str, str]) -> dict[str, str]:
    """For each name in `found` that a key of `labels` means, that key.

    A key means the event of that name, in any letter case. If there is none, it may be a tag, as 'left' is of
    'auditory/left', or BrainVision's code, as 1 is of 'Stimulus/S  1'.
    """
    names, folded = {str(name) for name in found}, {key.casefold(): key for key in labels}
    matched = {name: name if name in labels else folded[name.casefold()] for name in names if name.casefold() in folded}
    used = {key.casefold() for key in matched.values()}
    loose = {key: _tags(key) for key in labels if key.casefold() not in used}
    for name in sorted(names - matched.keys()):
        tags = _tags(name)
        tags |= {tag[1:] for tag in tags if re.fullmatch(r"s\d+", tag)}
        if fitting := [key for key, own in loose.items() if own and own <= tags]:
            closest = [key for key in fitting if len(loose[key]) == max(len(loose[each]) for each in fitting)]
            if len({labels[key] for key in closest}) > 1:
                raise BrainzooError(f"The event '{name}' is meant by several of 'events': {listing(closest)}.")
            matched[name] = closest[0]
    return matched


def _tags(name: str) -> set[str]:
    parts = (part.strip() for part in name.casefold().split("/"))
    return {f"{code[1]}{code[2]}" if (code := _BRAINVISION.fullmatch(part)) else part for part in parts if part}
