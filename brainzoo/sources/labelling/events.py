"""Events, from a marker channel or from a table."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.names import as_name
from brainzoo.common.settings import LONGEST_SECONDS
from brainzoo.sources.opening.sheets import read_sheet
from brainzoo.sources.options import ReadOptions

_BAD = re.compile(r"(BAD|bad_).*")
_NO_TRIAL = re.compile(rf"{_BAD.pattern}|(EDGE |New Segment/).*|boundary")


@dataclass(frozen=True)
class Events:
    """In the order of time. Seconds count from the recording's first sample."""

    onsets: np.ndarray
    durations: np.ndarray
    labels: np.ndarray
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, onsets: Any = (), labels: Any = (), durations: Any = 0, **columns: np.ndarray) -> "Events":
        onsets = np.asarray(onsets, np.float64)
        order = np.argsort(onsets, kind="stable")
        lengths = np.broadcast_to(np.asarray(durations, np.float64), onsets.shape)
        lengths = np.where(np.abs(lengths) < LONGEST_SECONDS, lengths, 0)
        names = np.array([as_name(label) for label in labels], dtype=str)
        return cls(onsets[order], lengths[order], names[order], {key: each[order] for key, each in columns.items()})

    def __len__(self) -> int:
        return len(self.onsets)

    def where(self, is_kept: np.ndarray) -> "Events":
        columns = {key: each[is_kept] for key, each in self.columns.items()}
        return Events(self.onsets[is_kept], self.durations[is_kept], self.labels[is_kept], columns)

    def agrees_with(self, other: "Events", tolerance: float) -> bool:
        """Whether both have the same times and sort them into the same classes, by whatever names."""
        if len(self) != len(other) or not np.allclose(self.onsets, other.onsets, rtol=0, atol=tolerance):
            return False
        pairs = set(zip(self.labels, other.labels, strict=True))
        swapped = any(mine != theirs and mine in other.labels for mine, theirs in pairs)
        return len(pairs) == len(set(self.labels)) == len(set(other.labels)) and not swapped


def from_markers(
    markers: np.ndarray, sfreq: float, rest: Collection[str] = ("0",), trials: np.ndarray | None = None
) -> Events:
    """An event wherever the marker changes to a value other than `rest` or nothing. It lasts while that is held.

    trials: a number per sample, whose changes part events of one marker that follow each other.
    """
    changes = (markers[1:] != markers[:-1]) | (False if trials is None else trials[1:] != trials[:-1])
    starts = np.flatnonzero(np.concatenate([[True], changes]))
    lengths = np.diff(starts, append=len(markers))
    labels = np.array([as_name(marker) for marker in markers[starts]], dtype=str)
    is_event = ~np.isin(labels, ["", *rest])
    return Events.of(starts[is_event] / sfreq, labels[is_event], np.where(lengths > 1, lengths / sfreq, 0)[is_event])


def without_artefacts(events: Events, options: ReadOptions) -> tuple[Events, tuple[tuple[float, float], ...]]:
    """The events that may be trials, and the spans that the others mark as bad. Those that the user names all stay."""
    wanted = {event.casefold() for event in options.events} if isinstance(options.events, dict) else set()
    others = [
        label for label in np.unique(events.labels) if _NO_TRIAL.fullmatch(label) and label.casefold() not in wanted
    ]
    bad = events.where(np.isin(events.labels, [label for label in others if _BAD.fullmatch(label)]))
    if others:
        consequence = " Trials that touch a BAD span are not trained on, but are scored and predicted." * bool(len(bad))
        notify(f"These annotations mark artefacts or breaks, and give no trials: {listing(others)}.{consequence}")
    spans = tuple(zip(bad.onsets.tolist(), (bad.onsets + bad.durations).tolist(), strict=True))
    return events.where(~np.isin(events.labels, others)), spans


def read_mapping(path: Path, key_headers: Sequence[str], value_headers: Sequence[str]) -> dict[str, str]:
    """Two columns of a table: events and their labels, or labels and their texts."""
    sheet = read_sheet(path, value_headers)
    values = sheet.require(value_headers)
    keys = sheet.require([header for header in key_headers if sheet.find([header]) != values])
    mapping: dict[str, str] = {}
    for line, key, value in zip(
        sheet.cells.index, sheet.names(keys).tolist(), sheet.text(values).tolist(), strict=True
    ):
        if not key or not value or mapping.setdefault(key, value) != value:
            raise BrainzooError(
                f"{path}, line {line}: each '{sheet.headers[keys]}' needs one '{sheet.headers[values]}'."
            )
    return mapping
