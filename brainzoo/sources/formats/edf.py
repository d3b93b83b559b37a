"""What MNE does not take from an EDF or BDF file: its channels of markers, its pauses, and annotations alone."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from brainzoo.common.errors import BrainzooError
from brainzoo.sources.formats.clock import Clock
from brainzoo.sources.labelling.events import Events

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_TIMED_LIST = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14([^\x00]*)\x00")


@dataclass(frozen=True)
class Header:
    labels: tuple[str, ...]
    bytes_per_record: tuple[int, ...]  # of each signal
    seconds_per_record: float
    may_pause: bool  # EDF+D
    started: float | None = None  # as Unix time, if its local time were UTC

    @property
    def has_only_annotations(self) -> bool:
        return set(self.labels) <= set(_ANNOTATIONS)


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        fixed = file.read(256).decode("latin-1")
        try:
            count = int(fixed[252:256])
            signals = file.read(256 * max(count, 0)).decode("latin-1")
            samples = [int(signals[216 * count + 8 * at :][:8]) for at in range(count)]
            seconds = float(fixed[244:252])
        except ValueError:
            raise BrainzooError("its header is cut off or damaged.") from None
    if min(samples, default=0) < 1 or not 0 <= seconds < np.inf:
        raise BrainzooError("its header is cut off or damaged.")
    labels, width = tuple(signals[16 * at :][:16].strip() for at in range(count)), 3 if fixed[0] == "\xff" else 2
    return Header(labels, tuple(width * each for each in samples), seconds, fixed[193:197] == "DF+D", _start(fixed))


def _start(fixed: str) -> float | None:
    with suppress(ValueError):
        return datetime.strptime(fixed[168:184], "%d.%m.%y%H.%M.%S").replace(tzinfo=UTC).timestamp()
    return None


def holds_only_annotations(path: Path) -> bool:
    with suppress(BrainzooError, OSError):
        return path.suffix.lower() in (".edf", ".bdf") and read_header(path).has_only_annotations
    return False


def read_annotations(path: Path, header: Header) -> Events:
    """In seconds from the file's start."""
    return _events_in([each for record in _annotation_records(path, header) for each in _TIMED_LIST.findall(record)])


def _events_in(lists: list[tuple[bytes, bytes, bytes]]) -> Events:
    found = [(onset, duration, text) for onset, duration, texts in lists for text in texts.split(b"\x14") if text]
    onsets, durations = [float(each[0]) for each in found], [float(each[1] or 0) for each in found]
    return Events.of(onsets, [each[2].decode(errors="replace") for each in found], durations)


def read_paused(path: Path, header: Header, sfreq: float) -> tuple[Events, Clock]:
    """The annotations at their places in the stored signal, and a clock that knows the pauses.

    MNE takes each record to follow the last, and drops the annotations that then lie beyond the end.
    """
    starts: list[float] = []
    timed = []
    for record in _annotation_records(path, header):
        lists = _TIMED_LIST.findall(record)
        if not lists:
            raise BrainzooError(f"it may have pauses (EDF+D), but its record {len(starts) + 1} does not say its time.")
        starts.append(float(lists[0][0]))
        timed += lists
    events = _events_in(timed)
    pauses = np.diff(starts) - header.seconds_per_record
    if not starts or not np.isfinite([*starts, *events.onsets]).all() or (pauses < -0.5 / sfreq).any():
        raise BrainzooError("it may have pauses (EDF+D), but the times of its records are missing or out of order.")
    stamps = np.add.outer(starts, np.arange(round(header.seconds_per_record * sfreq)) / sfreq).ravel()
    clock = Clock(stamps, sfreq, has_gaps=bool((pauses > 0.5 / sfreq).any()))
    placed = clock.place(events.onsets)
    return Events.of(placed, events.labels, clock.place(events.onsets + events.durations) - placed), clock


def _annotation_records(path: Path, header: Header) -> list[bytes]:
    edges, first = np.cumsum([0, *header.bytes_per_record]).tolist(), 256 * (1 + len(header.labels))
    places = [at for at, label in enumerate(header.labels) if label in _ANNOTATIONS]
    with path.open("rb") as file:

        def part(record: int, at: int) -> bytes:
            file.seek(first + record * edges[-1] + edges[at])
            return file.read(header.bytes_per_record[at]) + b"\0"

        n_records = (path.stat().st_size - first) // edges[-1]
        return [b"".join(part(record, at) for at in places) for record in range(n_records)]
