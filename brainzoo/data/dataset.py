"""The one interface between recordings and architectures."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify, unknown
from brainzoo.common.names import as_name, natural_order
from brainzoo.common.settings import Settings
from brainzoo.data.channels import Channels, match_channels
from brainzoo.data.recording import Recording
from brainzoo.data.splits import first_rows
from brainzoo.data.table import COLUMNS, Table, make_table

Span = tuple[float, float]


class Origin(Settings):
    """Where data came from, for model cards. Only a named dataset has a `name`."""

    name: str = ""
    description: str = ""
    citation: str = ""
    terms: str = ""
    simulated: bool = False

    def identify(self, subject: str) -> str:
        """An id that keeps a public dataset's subject 1 apart from anybody else's."""
        return f"{self.name}/{subject}" if self.name else subject


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """Recordings, and a table with a row per trial. Selecting rows copies no signal.

    Each recording is one subject's; subjects may differ in channels and rate.
    """

    recordings: tuple[Recording, ...]
    table: Table
    recording_of_row: np.ndarray
    item_of_row: np.ndarray  # the row's trial or event within its recording
    classes: tuple[str, ...]  # of the whole dataset: a selection may lack some
    periods: Mapping[str, Span] = field(default_factory=dict)
    window: Span | None = None  # seconds around each event that make a trial
    origin: Origin = field(default_factory=Origin)

    @classmethod
    def from_recording(cls, recording: Recording, **columns: Any) -> "Dataset":
        """A row for each trial or event of `recording`, which may hold several subjects' trials."""
        n_rows = len(recording.signal if recording.onsets is None else recording.onsets)
        table = make_table(n_rows, columns)
        subjects, recording_of_row = np.unique(table["subject"], return_inverse=True)
        recordings, item_of_row = [], np.zeros(n_rows, int)
        for index in range(len(subjects)):
            rows = np.flatnonzero(recording_of_row == index)
            item_of_row[rows] = np.arange(len(rows))
            recordings.append(recording.take(rows))
        classes = natural_order(table["label"][table["label"] != ""])
        return cls(tuple(recordings) or (recording,), table, recording_of_row, item_of_row, classes)

    @classmethod
    def concatenate(cls, parts: Sequence["Dataset"]) -> "Dataset":
        """The rows of `parts`, one after another. Their channels and rates may differ."""
        if not parts:
            raise BrainzooError("There are no datasets to join.")
        origins = {part.origin for part in parts}
        windows = {part.window for part in parts} - {None}
        if len(windows) > 1:
            raise BrainzooError(f"These datasets are cut to different windows: {listing(windows)}.")
        offsets = np.cumsum([0, *(len(part.recordings) for part in parts)])
        table = {name: np.concatenate([part.table[name] for part in parts]) for name in COLUMNS}
        origin = parts[0].origin
        if len(origins) > 1:
            # Subjects keep their dataset's name, or two datasets' subjects 1 would become one person.
            table["subject"] = np.concatenate([part.identities for part in parts])
            origin = Origin(
                citation=" ".join(sorted({each.citation for each in origins})).strip(),
                terms=" ".join(sorted({each.terms for each in origins})).strip(),
                simulated=any(each.simulated for each in origins),
            )
        return cls(
            recordings=tuple(recording for part in parts for recording in part.recordings),
            table=table,
            recording_of_row=np.concatenate(
                [part.recording_of_row + offset for part, offset in zip(parts, offsets, strict=False)]
            ),
            item_of_row=np.concatenate([part.item_of_row for part in parts]),
            classes=natural_order(name for part in parts for name in part.classes),
            periods={name: span for part in parts for name, span in part.periods.items()},
            window=next(iter(windows), None),
            origin=origin,
        )

    def __len__(self) -> int:
        return len(self.item_of_row)

    def __repr__(self) -> str:
        name = self.origin.name or "own data"
        return f"<Dataset {name}: {len(self)} trials, {len(self.subjects)} subjects, {len(self.classes)} classes>"

    def __getitem__(self, rows: Any) -> "Dataset":
        """The rows that a number, slice, mask or list of numbers selects."""
        rows = np.atleast_1d(np.arange(len(self))[rows])
        return replace(
            self,
            table={name: column[rows] for name, column in self.table.items()},
            recording_of_row=self.recording_of_row[rows],
            item_of_row=self.item_of_row[rows],
        )

    @property
    def subjects(self) -> tuple[str, ...]:
        return natural_order(self.table["subject"])

    @property
    def identities(self) -> np.ndarray:
        """Each row's subject, as checkpoints know them."""
        return np.array([self.origin.identify(str(subject)) for subject in self.table["subject"]], dtype=str)

    @property
    def labels(self) -> np.ndarray:
        """Each row's label, as text."""
        return self.table["label"]

    @property
    def groups(self) -> np.ndarray:
        """A number per row, equal for rows that a split must keep together. No group: a row stands alone."""
        names, numbers = np.unique(self.table["group"], return_inverse=True)
        return np.where(self.table["group"] == "", len(names) + np.arange(len(self)), numbers)

    @property
    def channels(self) -> Channels:
        """The channels, where all rows have the same."""
        first, *others = (recording.channels for recording in self.used_recordings)
        if not all(match_channels(first, other).is_exact for other in others):
            raise BrainzooError("These recordings differ in channels. Choose one subject first.")
        return first

    @property
    def sfreq(self) -> float:
        """The rate in Hz, where all rows have the same."""
        rates = [recording.sfreq for recording in self.used_recordings]
        if not np.allclose(rates, rates[0], rtol=1e-4):
            raise BrainzooError(f"These recordings differ in rate: {listing(sorted(set(rates)))} Hz.")
        return rates[0]

    @property
    def used_recordings(self) -> list[Recording]:
        """The recordings that the rows point to; all of them where there are no rows."""
        return [self.recordings[at] for at in np.unique(self.recording_of_row)] or list(self.recordings)

    def subject(self, *subjects: object) -> "Dataset":
        """The rows of these subjects."""
        wanted = [as_name(subject) for subject in subjects]
        for name in wanted:
            if name not in self.subjects:
                raise unknown("subject", name, self.subjects)
        return self[np.isin(self.table["subject"], wanted)]

    def epoch(self, start: float, stop: float) -> "Dataset":
        """Trials from `start` to `stop` seconds around each event. They are cut when a recipe runs."""
        if not -np.inf < start < stop < np.inf:
            raise BrainzooError(f"An epoch must start before it stops, but this is {start} to {stop} s.")
        return replace(self, window=(float(start), float(stop)))

    def calibration_split(self, trials: int) -> tuple["Dataset", "Dataset"]:
        """Each subject's first `trials` trials, and the rest, less those in a group that the first began."""
        if trials < 1:
            raise BrainzooError(f"Calibration needs at least 1 trial, not {trials}.")
        for subject in self.subjects:
            available = np.count_nonzero(self.table["subject"] == subject)
            if available < trials:
                raise BrainzooError(f"Subject '{subject}' has {available} trials, fewer than the {trials} asked for.")
        first, rest = first_rows(self.table["subject"], self.groups, trials)
        if n_between := np.count_nonzero(~first & ~rest):
            notify(f"{n_between} trials share a group with the calibration trials, so they are not tested on.")
        return self[first], self[rest]

    def parts(self) -> Iterator[tuple[np.ndarray, Recording]]:
        """For each recording in use: its row numbers, and the recording with just those rows' items."""
        order = np.argsort(self.recording_of_row, kind="stable")
        used, starts = np.unique(self.recording_of_row[order], return_index=True)
        for index, rows in zip(used, np.split(order, starts[1:]), strict=False):
            yield rows, self.recordings[index].take(self.item_of_row[rows])

    def map(self, change: Callable[[Recording, str], tuple[Recording, np.ndarray | None]]) -> "Dataset":
        """Pass each recording and its subject's identity through `change`, one at a time.

        `change` returns the new recording, and a mask of the items it kept or None for all.
        """
        recordings: list[Recording] = []
        recording_of_row, item_of_row = np.full(len(self), -1), np.zeros(len(self), int)
        for rows, recording in self.parts():
            changed, kept = change(recording, self.origin.identify(str(self.table["subject"][rows[0]])))
            rows = rows if kept is None else rows[kept]
            recording_of_row[rows], item_of_row[rows] = len(recordings), np.arange(len(rows))
            recordings.append(changed)
        mapped = replace(self, recordings=tuple(recordings), recording_of_row=recording_of_row, item_of_row=item_of_row)
        return mapped[recording_of_row >= 0]

    def stack(self) -> np.ndarray:
        """Trials as one float32 array `(trial, channel, time)`. Fewer channels are padded with zeros."""
        shape = np.max([recording.signal.shape[1:] for recording in self.used_recordings], axis=0)
        stacked = np.zeros((len(self), *shape), np.float32)
        for rows, recording in self.parts():
            stacked[rows, : len(recording.channels)] = recording.signal
        return stacked

    def fingerprints(self) -> np.ndarray:
        """A 64-bit hash per row, by which a checkpoint recognises a trial that it was trained on."""
        prints = np.zeros(len(self), np.int64)
        for rows, recording in self.parts():
            if recording.onsets is None:
                prints[rows] = [_fingerprint(trial) for trial in recording.signal]
            else:
                whole = _fingerprint(recording.signal)
                prints[rows] = whole ^ np.round(recording.onsets * recording.sfreq).astype(np.int64)
        return prints


def _fingerprint(signal: np.ndarray) -> int:
    # Channels are hashed apart and sorted, so that their order does not matter.
    channels = sorted(hashlib.sha256(channel.astype("<f4").tobytes()).digest() for channel in signal)
    return int.from_bytes(hashlib.sha256(b"".join(channels)).digest()[:8], "little", signed=True)
