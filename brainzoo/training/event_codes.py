"""Giving the events of new files the labels that they had in a decoder's training files."""

from brainzoo.common.errors import listing, notify
from brainzoo.data.channels import Channels, match_channels, modality
from brainzoo.data.dataset import REST, Dataset, Origin
from brainzoo.data.event_names import match_events

_MOST_OF_A_CAP = 0.9


def translate(data: Dataset, origin: Origin, known_labels: tuple[str, ...]) -> Dataset:
    """`data` with the labels that `origin` gave its events, unless it has labels already."""
    keys = match_events(data.classes, origin.events)
    is_continuous = any(each.is_continuous for each in data.recordings)
    are_all_known = len(keys) == len(data.classes)
    is_raw = (is_continuous or are_all_known) and not data.origin.events
    is_labelled = set(data.classes) <= set(known_labels) and not (are_all_known and is_continuous)
    if not is_raw or is_labelled or not {key.casefold() for key in keys.values()} - {REST}:  # any study may have rest
        return data
    translated = data.relabel(origin.events)
    if others := [name for name in data.classes if name not in keys]:
        notify(f"Left out {len(data) - len(translated)} events that were no trials in training: {listing(others)}.")
    return translated


def is_of_the_same_study(data: Dataset, origin: Origin, cap: Channels, has_new_labels: bool) -> bool:
    """Every study has a code 1. A public dataset's codes are assumed less readily than the user's own."""
    is_same_cap = all(_has_most_of(cap, each.channels) for each in data.recordings)
    return is_same_cap and not has_new_labels if origin.name else is_same_cap or not has_new_labels


def _has_most_of(cap: Channels, given: Channels) -> bool:
    if modality(cap) == "fnirs":  # a pair's wavelengths become its HbO and HbR
        theirs, ours = ({each.pair.casefold() for each in channels} for channels in (cap, given))
        if len(theirs & ours) >= _MOST_OF_A_CAP * len(theirs):
            return True
    return len(match_channels(cap, given).indices) >= _MOST_OF_A_CAP * len(cap)
