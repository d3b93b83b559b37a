"""The one interface between recordings and architectures."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

import numpy as np

from brainzoo.common import memory
from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.files import digest
from brainzoo.common.names import find_subjects, natural_order
from brainzoo.common.settings import LONGEST_SECONDS, Settings, added
from brainzoo.data.channels import Channels, match_channels, modality
from brainzoo.data.event_names import match_events
from brainzoo.data.folds import first_and_later
from brainzoo.data.recording import Recording
from brainzoo.data.sentence_controls import sentence_hashes
from brainzoo.data.splits import first_equal, join_groups, overlapping_pairs
from brainzoo.data.table import COLUMNS, DETAIL, Table, make_table
from brainzoo.data.table import REST as REST
from brainzoo.data.timeline import Timeline, are_labels_of_people

Span = tuple[float, float]

_SHORTEST_TASK = 0.5  # seconds; a shorter event is a trigger's pulse
SHORTEST_RESPONSE, _USUAL_RESPONSE = 3.0, 10.0  # seconds after an event; blood flow rises and peaks between them


class Origin(Settings):
    """Where data came from, for model cards. Only a named dataset has a `name`."""

    name: str = ""
    description: str = ""
    citation: str = ""
    terms: str = ""
    simulated: bool = False
    events: dict[str, str] = {}  # noqa: RUF012  # the files' event names, and the labels they were given
    reading: dict[str, Any] = {}  # noqa: RUF012  # reading options that more files of this kind will need
    targets: Annotated[tuple[str, ...], added(())] = ()  # the scales on which the labels are numbers; none for classes

    def identify(self, subject: str) -> str:
        """An id that keeps a public dataset's subject 1 apart from anybody else's."""
        return f"{self.name}/{subject}" if self.name else subject


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """Recordings, and a table with a row per trial. Selecting rows copies no signal.

    Make one with `load_dataset`. Each recording is one subject's, and subjects may differ in channels and rate.
    `len(data)` counts the trials, and `data[rows]` selects some by a slice, a mask or a list.

    Attributes:
        table: The columns `subject`, `session`, `run`, `group`, `stratum`, `label`, `text` and `context`. Any other
            column of an events table is there too, as `event.NAME`.
        classes: The distinct labels. A selection of rows keeps those that it lacks.
        periods: Named spans, in seconds around the event.
        window: The seconds around each event that make a trial, where that is set.
        origin: Where the data came from, and its terms.
    """

    recordings: tuple[Recording, ...]
    table: Table
    recording_of_row: np.ndarray
    item_of_row: np.ndarray  # the row's trial or event within its recording
    classes: tuple[str, ...]  # of these subjects: a selection of rows may lack some
    periods: Mapping[str, Span] = field(default_factory=dict)
    window: Span | None = None  # seconds around each event that make a trial
    origin: Origin = field(default_factory=Origin)

    @classmethod
    def from_recording(cls, recording: Recording, **columns: Any) -> "Dataset":
        """A row for each trial or event of `recording`, which may hold several subjects' trials."""
        n_rows = recording.samples.shape[0] if recording.onsets is None else len(recording.onsets)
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
        """Join datasets, whose channels and rates may differ.

        Args:
            parts: The datasets, in order.

        Returns:
            One dataset with the rows of all.
        """
        if not parts:
            raise BrainzooError("There are no datasets to join.")
        origins = [part.origin for part in parts]
        windows = {part.window for part in parts} - {None}
        if len(windows) > 1:
            raise BrainzooError(f"These datasets are cut to different windows: {listing(windows)}.")
        offsets = np.cumsum([0, *(len(part.recordings) for part in parts)])
        details = dict.fromkeys(name for part in parts for name in part.table if name.startswith(DETAIL))
        table = {
            name: np.concatenate([part.table.get(name, np.full(len(part), "")) for part in parts])
            for name in (*COLUMNS, *details)
        }
        origin = parts[0].origin
        if any(each != origin for each in origins):
            # Subjects keep their dataset's name, or two datasets' subjects 1 would become one person.
            table["subject"] = np.concatenate([part.identities for part in parts])
            origin = Origin(
                citation=" ".join(sorted({each.citation for each in origins})).strip(),
                terms=" ".join(sorted({each.terms for each in origins})).strip(),
                simulated=any(each.simulated for each in origins),
                targets=origin.targets if all(each.targets == origin.targets for each in origins) else (),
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

    @classmethod
    def rejoin(cls, parts: Sequence["Dataset"]) -> "Dataset":
        """As `concatenate`, but selections from one dataset go on sharing its recordings."""
        if any(part.recordings is not parts[0].recordings for part in parts):
            return cls.concatenate(parts)
        return replace(
            parts[0],
            table={name: np.concatenate([part.table[name] for part in parts]) for name in parts[0].table},
            recording_of_row=np.concatenate([part.recording_of_row for part in parts]),
            item_of_row=np.concatenate([part.item_of_row for part in parts]),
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

    def __getitems__(self, rows: Sequence[int]) -> list[tuple[np.ndarray, int]]:
        """What torch's `DataLoader` asks for: each row's trial, and its label's place in `classes`, or -1."""
        chosen = self[list(rows)]
        if self.window or any(each.is_continuous for each in chosen.used_recordings):
            raise BrainzooError("These trials are not cut yet. Give the DataLoader brainzoo.prepare(data).")
        numbers = {label: number for number, label in enumerate(self.classes)}
        return [(trial, numbers.get(label, -1)) for trial, label in zip(chosen.stack(), chosen.labels, strict=True)]

    @property
    def subjects(self) -> tuple[str, ...]:
        """The subjects' ids, as text."""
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
        """A number per row, equal for rows that a split must keep together."""
        span = self.span
        return self.groups_for(span[1] - span[0] if span else 0)

    @property
    def has_labels_of_people(self) -> bool:
        """Whether most people have one class each, as patients and controls do."""
        return are_labels_of_people(self.table["subject"], self.labels)

    @property
    def strata(self) -> np.ndarray:
        """A number per row, equal for rows whose recordings a control may swap: one subject's, of one `stratum`."""
        pairs = np.column_stack([self.table["subject"], self.table["stratum"]])
        return np.unique(pairs, axis=0, return_inverse=True)[1]

    def groups_for(self, seconds: float) -> np.ndarray:
        """Rows belong together if they name one group, or have one label and overlap as trials this long."""
        names, numbers = np.unique(self.table["group"], return_inverse=True)
        named = np.where(self.table["group"] == "", len(names) + np.arange(len(self)), numbers)
        overlaps = [
            rows[
                overlapping_pairs(
                    recording.onsets[self.item_of_row[rows]], self.labels[rows], seconds - 0.5 / recording.sfreq
                )
            ]
            for rows, recording in self.rows_by_recording()
            if recording.onsets is not None
        ]
        return join_groups(named, np.concatenate(overlaps)) if any(map(len, overlaps)) else named

    def grouped_by_text(self) -> "Dataset":
        """Join the groups that share a sentence, so that no split tests on a sentence that it trained on.

        Returns:
            The same trials, in those groups.
        """
        spoken = np.flatnonzero(self.table["text"] != "")
        pairs = np.column_stack([spoken[first_equal(sentence_hashes(self.table["text"][spoken]))], spoken])
        groups = self.groups
        if (groups[pairs[:, 0]] == groups[pairs[:, 1]]).all():
            return self
        joined = join_groups(groups, pairs)
        names: dict[int, str] = {}
        for group, name in zip(joined, self.table["group"], strict=True):
            names[group] = names.get(group) or name
        return self.with_columns(group=[names[group] or f"sentence {group + 1}" for group in joined])

    def grouped_for(self, seconds: float) -> "Dataset":
        """With `groups_for(seconds)` written into the table, where they outlast cutting and selecting."""
        if not any(recording.is_continuous for recording in self.recordings):
            return self
        _, firsts, groups, sizes = np.unique(
            self.groups_for(seconds), return_index=True, return_inverse=True, return_counts=True
        )
        names = [
            self.table["group"][first] or (f"overlap {print_:x}" if size > 1 else "")
            for first, print_, size in zip(firsts, self[firsts].fingerprints(), sizes, strict=True)
        ]
        return self.with_columns(group=np.array(names, dtype=str)[groups])

    @property
    def onsets(self) -> np.ndarray:
        """Seconds from the start of its recording to each row's event; NaN for trials that came cut."""
        return self._of_events("onsets", np.nan)

    @property
    def durations(self) -> np.ndarray:
        """Seconds that each row's event lasts; 0 where that is not known."""
        return self._of_events("durations", 0.0)

    def _of_events(self, name: str, otherwise: float) -> np.ndarray:
        column = np.full(len(self), otherwise)
        for rows, recording in self.rows_by_recording():
            if (values := getattr(recording, name)) is not None:
                column[rows] = values[self.item_of_row[rows]]
        return column

    @property
    def are_whole_files(self) -> bool:
        """Whether each row is a whole continuous recording that has one label."""
        return bool(len(self)) and all(
            each.label and each.durations is not None and each.durations.tolist() == [each.n_times / each.sfreq]
            for each in self.used_recordings
        )

    @property
    def span(self) -> Span | None:
        """What `train` takes as a trial: the epoch, else the task period, else the events' usual duration.

        In fNIRS, brief events get the time that blood flow needs to answer them, if the recordings hold that.
        """
        if stated := self.window or self.periods.get("task"):
            return stated
        if self.are_whole_files:
            return 0.0, float(self.durations.min())
        usual = float(np.median(self.durations)) if len(self) else 0
        if usual < _SHORTEST_TASK:
            return None
        is_too_brief = usual < SHORTEST_RESPONSE and modality(self.used_recordings[0].channels) == "fnirs"
        has_room = is_too_brief and any(
            each.fitting_events(0, round(_USUAL_RESPONSE * each.sfreq))[1].any()
            for each in self.used_recordings
            if each.is_continuous
        )
        return 0.0, _USUAL_RESPONSE if has_room else usual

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
        """Select people's trials.

        Args:
            *subjects: Their ids. `1` also finds `01` and `subject1`.

        Returns:
            The rows of these subjects.
        """
        chosen = self[np.isin(self.table["subject"], find_subjects(subjects, self.subjects))]
        return replace(chosen, classes=natural_order(set(chosen.labels) - {""}))

    def with_columns(self, **columns: Any) -> "Dataset":
        """Replace columns of the table.

        Args:
            **columns: For each column, a value for each row, or one for all.

        Returns:
            A new dataset, which shares the signal.
        """
        fresh = make_table(len(self), columns)
        table = {**self.table, **{name: fresh[name] for name in columns}}
        classes = natural_order(set(table["label"]) - {""}) if "label" in columns else self.classes
        return replace(self, table=table, classes=classes)

    def with_classes_first(self, classes: Sequence[str]) -> "Dataset":
        """So that its classes get the numbers that they had in training, whichever of them it lacks."""
        return replace(self, classes=tuple(dict.fromkeys([*classes, *self.classes])))

    def numbered(self) -> "Dataset":
        """With a column `row`, which tells afterwards which of these rows a recipe kept."""
        return replace(self, table={**self.table, "row": np.arange(len(self))})

    def relabel(self, labels: Mapping[str, str]) -> "Dataset":
        """Rename some labels, and leave out the trials of all others.

        Args:
            labels: The new label for each old one.

        Returns:
            A new dataset.
        """
        keys = match_events(self.labels, labels)
        renamed = np.array([labels[keys[old]] if old in keys else "" for old in self.labels], dtype=str)
        origin = self.origin.model_copy(update={"events": dict(labels)})
        return replace(self.with_columns(label=renamed)[renamed != ""], origin=origin)

    def epoch(self, start: float, stop: float) -> "Dataset":
        """Say which seconds around each event make a trial. They are cut when a recipe runs.

        Args:
            start: Where a trial starts, in seconds from its event.
            stop: Where it stops.

        Returns:
            A new dataset.
        """
        if not -LONGEST_SECONDS < start < stop < LONGEST_SECONDS:
            raise BrainzooError(f"An epoch must start before it stops, but this is {start} to {stop} s.")
        return replace(self, window=(float(start), float(stop)))

    def without_spoilt(self) -> "Dataset":
        """Of cut trials, those that may be learnt from."""
        is_spoilt = np.zeros(len(self), bool)
        for rows, recording in self.rows_by_recording():
            is_spoilt[rows] = False if recording.spoilt is None else recording.spoilt[self.item_of_row[rows]]
        if lost := set(self.labels) - set(self.labels[~is_spoilt]):
            raise BrainzooError(
                f"Every trial of {listing(sorted(lost))} touches a span that is marked BAD, or a pause."
            )
        if is_spoilt.any():
            notify(
                f"{is_spoilt.sum()} of {len(self)} trials touch a span that is marked BAD, or a pause, and are not "
                "trained on. Such trials are still scored and predicted."
            )
        return self[~is_spoilt] if is_spoilt.any() else self

    def calibration_split(self, trials: int) -> tuple["Dataset", "Dataset"]:
        """Split each subject's trials into the first and the later ones.

        Args:
            trials: How many come first.

        Returns:
            The first trials, and the rest. The rest leaves out those that share a group with one of the first.
        """
        if not isinstance(trials, int | np.integer) or trials < 1:
            raise BrainzooError(f"Calibration needs a whole number of trials, at least 1, not {trials!r}.")
        for subject in self.subjects:
            available = np.count_nonzero(self.table["subject"] == subject)
            if available < trials:
                raise BrainzooError(f"Subject '{subject}' has {available} trials, fewer than the {trials} asked for.")
        first, rest = first_and_later(Timeline.of(self), trials)
        if n_between := np.count_nonzero(~first & ~rest):
            notify(
                f"{n_between} trials share a group with the calibration trials, so they are not tested on. "
                "A group is a block that the data names, or trials of one class that overlap or are repeated in a row."
            )
        return self[first], self[rest]

    def rows_by_recording(self) -> Iterator[tuple[np.ndarray, Recording]]:
        """For each recording in use: its row numbers, and the whole recording. No signal is read."""
        order = np.argsort(self.recording_of_row, kind="stable")
        used, starts = np.unique(self.recording_of_row[order], return_index=True)
        for index, rows in zip(used, np.split(order, starts[1:]), strict=False):
            yield rows, self.recordings[index]

    def parts(self) -> Iterator[tuple[np.ndarray, Recording]]:
        """For each recording in use: its row numbers, and the recording, read, with just those rows' items."""
        for rows, recording in self.rows_by_recording():
            yield rows, recording.loaded().take(self.item_of_row[rows])

    def map(self, change: Callable[[Recording, str], tuple[Recording, np.ndarray | None]]) -> "Dataset":
        """Pass each recording and its subject's identity through `change`, one at a time.

        `change` returns the new recording, and a mask of the items it kept or None for all.
        """
        return self.map_items(lambda recording, items, subject: change(recording.loaded().take(items), subject))

    def map_items(
        self, change: Callable[[Recording, np.ndarray, str], tuple[Recording, np.ndarray | None]]
    ) -> "Dataset":
        """As `map`, but `change` gets each recording whole and unread, with the numbers of the rows' items."""
        recordings: list[Recording] = []
        recording_of_row, item_of_row = np.full(len(self), -1), np.zeros(len(self), int)
        for rows, recording in self.rows_by_recording():
            rows = rows[np.argsort(self.item_of_row[rows], kind="stable")]  # so that items stay in the order of time
            subject = self.origin.identify(str(self.table["subject"][rows[0]]))
            changed, kept = change(recording, self.item_of_row[rows], subject)
            old, new = recording.samples, changed.samples
            if isinstance(new, np.ndarray) and not (isinstance(old, np.ndarray) and memory.share_an_owner(old, new)):
                changed = replace(changed, samples=memory.kept(new))
            rows = rows if kept is None else rows[kept]
            recording_of_row[rows], item_of_row[rows] = len(recordings), np.arange(len(rows))
            recordings.append(changed)
        mapped = replace(self, recordings=tuple(recordings), recording_of_row=recording_of_row, item_of_row=item_of_row)
        return mapped[recording_of_row >= 0]

    def stack(self, dtype: type = np.float32) -> np.ndarray:
        """Put trials that came cut, or were prepared, into one array. Fewer channels are padded with zeros.

        Args:
            dtype: The type of the array's values.

        Returns:
            An array `(trial, channel, time)`.
        """
        shape = np.max([recording.samples.shape[1:] for recording in self.used_recordings], axis=0)
        stacked = memory.new_array((len(self), *shape), dtype)
        for rows, recording in self.parts():
            stacked[rows, : len(recording.channels)] = recording.signal
        return stacked

    def identity(self) -> str:
        """The same for the same trials, labels and window, by which a run knows what it may resume."""
        recordings = [
            ([vars(channel) for channel in each.channels], each.sfreq, each.tmin) for each in self.used_recordings
        ]
        table = {name: column.tolist() for name, column in self.table.items() if not name.startswith(DETAIL)}
        spans = [each.bad_spans for each in self.used_recordings if each.bad_spans]
        return digest([table, recordings, self.span, self.fingerprints().tolist(), *spans])

    def fingerprints(self) -> np.ndarray:
        """A 64-bit hash per row, by which a checkpoint recognises a trial that it was trained on."""
        prints = np.zeros(len(self), np.int64)
        for rows, recording in self.rows_by_recording():
            prints[rows] = recording.fingerprints(self.item_of_row[rows])
        return prints
