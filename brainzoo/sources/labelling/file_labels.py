"""Labels that belong to a file or to a person, and not to an event: from a path, a table or a mapping."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.names import natural_order, subject_core
from brainzoo.data.dataset import Dataset
from brainzoo.sources.opening.sheets import read_sheet
from brainzoo.sources.options import ReadOptions

Value = TypeVar("Value")

PARTICIPANTS = ("participants.tsv", "participants.csv")
_FILE_HEADERS = ("file", "filename", "file_name", "path", "file_path", "recording")
_PERSON_HEADERS = ("participant_id", "participant", "subject", "subject_id", "person", "patient", "patient_id", "id")
_SESSION_HEADERS = ("session_id", "session")
_LABEL_HEADERS = ("label", "class", "condition", "diagnosis", "group")
_SUFFIX = re.compile(r"\.[a-z][a-z0-9]{1,4}(\.gz)?$")
_FOLDERS_ABOVE = 4  # from a BIDS recording to the root of its tree


@dataclass(frozen=True)
class Entry:
    """A row of a table of labels. `""` means absent."""

    file: str
    subject: str
    session: str
    label: str

    @property
    def key(self) -> str:
        return self.file or "/".join(filter(None, (self.subject, self.session)))


def find_participants(source: Path) -> Path | None:
    """BIDS's table of people, in the folder or above it."""
    folders = [source.absolute(), *source.absolute().parents[:_FOLDERS_ABOVE]]
    return next((folder / name for folder in folders for name in PARTICIPANTS if (folder / name).is_file()), None)


def has_column(table: Path, column: str) -> bool:
    return read_sheet(table, _PERSON_HEADERS).find([column]) is not None


def read_labels(options: ReadOptions) -> list[Entry]:
    """The rows of `labels_table`, with the column that `labels` names."""
    if options.labels_table is None:
        raise BrainzooError(
            f"'labels' names the column '{options.labels}', but there is no participants.tsv. "
            "Give the table with --read labels_table=FILE."
        )
    path, wanted = Path(options.labels_table), [options.labels] if isinstance(options.labels, str) else _LABEL_HEADERS
    sheet = read_sheet(path, (*_FILE_HEADERS, *_PERSON_HEADERS))
    if (labels := sheet.find(wanted)) is None:
        raise BrainzooError(
            f"{path} has no column named {' or '.join(wanted)}. Choose one of {listing(sheet.headers, 20)} with "
            "--read labels=COLUMN."
        )
    places = [sheet.find(headers) for headers in (_FILE_HEADERS, _PERSON_HEADERS, _SESSION_HEADERS)]
    columns = [[""] * len(sheet) if at is None else sheet.names(at).tolist() for at in (*places, labels)]
    entries: dict[str, Entry] = {}
    for line, entry in zip(sheet.cells.index, map(Entry, *columns), strict=True):
        if not (entry.file or entry.subject):
            if entry.label:
                raise BrainzooError(f"{path}, line {line}: the label '{entry.label:.40}' is for no file or person.")
        elif (earlier := entries.setdefault(entry.key, entry)).label != entry.label:
            raise BrainzooError(
                f"{path}, line {line}: {entry.key} has two labels, '{earlier.label}' and '{entry.label}'."
            )
    return list(entries.values())


class Lookup(Generic[Value]):
    """Finds a file or a person among keys that may spell them otherwise, or give more or less of a path."""

    def __init__(self, values: Mapping[str, Value]) -> None:
        self.values = values
        self._by_stem: dict[str, list[str]] = {}
        self._by_core: dict[tuple[str, ...], list[str]] = {}
        for key in values:
            self._by_stem.setdefault(_parts(key)[-1], []).append(key)
            self._by_core.setdefault(_cores(*key.split("/")), []).append(key)

    def of_file(self, name: str) -> Value | None:
        ours = _parts(name)
        keys = [key for key in self._by_stem.get(ours[-1], []) if _end_alike(_parts(key), ours)]
        return self._only([key for key in keys if _parts(key) == ours] or keys, name)

    def of_person(self, subject: str, session: str) -> Value | None:
        for names in ((subject, session), (subject,)):
            exact = "/".join(names)
            if keys := [exact] if exact in self.values else self._by_core.get(_cores(*names), []):
                return self._only(keys, subject)
        return None

    def _only(self, keys: list[str], name: str) -> Value | None:
        if any(self.values[key] != self.values[keys[0]] for key in keys):
            raise BrainzooError(f"The labels of {listing(keys)} differ, and any of them could mean {name}.")
        return self.values[keys[0]] if keys else None


def _parts(name: str) -> list[str]:
    return [each for each in re.split(r"[/\\]", _SUFFIX.sub("", name.casefold())) if each != "."] or [""]


def _end_alike(first: list[str], second: list[str]) -> bool:
    return all(ours == theirs for ours, theirs in zip(reversed(first), reversed(second), strict=False))


def _cores(*names: str) -> tuple[str, ...]:
    return tuple(subject_core(re.sub(r"(?i)^ses(sion)?[-_ ]?", "", name)) for name in names)


def with_labels_found(data: Dataset, labels: Mapping[str, str]) -> Dataset:
    """Each recording with the label of its file, or else of its person."""
    lookup, recordings = Lookup(labels), list(data.recordings)
    first_row = {int(data.recording_of_row[rows[0]]): rows[0] for rows, _ in data.rows_by_recording()}
    people = []
    for at, each in enumerate(recordings):
        row = first_row.get(at)
        whose = (
            (each.subject, each.session) if row is None else (data.table["subject"][row], data.table["session"][row])
        )
        people.append(str(whose[0]))
        label = lookup.of_file(each.name) if each.name else None
        recordings[at] = replace(each, label=label or lookup.of_person(*map(str, whose)) or "")
    if not any(each.label for each in recordings):
        raise BrainzooError(
            f"The labels are for {listing(labels)}, but the data's people are {listing(natural_order(people))}, and "
            f"its files {listing(each.name for each in recordings)}. Say whose a file is with 'file_names'."
        )
    if lacking := natural_order(
        who or each.name for each, who in zip(recordings, people, strict=True) if not each.label
    ):
        notify(f"Recordings of {listing(lacking)} have no label, and are left out.")
    is_kept = np.array([bool(each.label) for each in recordings])
    kept = data[is_kept[data.recording_of_row]]
    return replace(
        kept,
        recordings=tuple(each for each in recordings if each.label),
        recording_of_row=(np.cumsum(is_kept) - 1)[kept.recording_of_row],
    )
