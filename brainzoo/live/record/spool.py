"""A run on its way to disk. Samples and trials are only ever appended, so that a kill loses neither."""

import json
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from brainzoo.common.outputs import write_atomically
from brainzoo.common.settings import Settings
from brainzoo.data.channels import Channels

SAMPLE = np.dtype("<f4")
_ABOUT, _SAMPLES, _TRIALS = "about.json", "samples", "trials.jsonl"


class Device(Settings):
    """The stream of a run. EEG is stored in microvolts, and anything else in its own unit."""

    channels: Channels
    sfreq: float
    optodes: dict[str, tuple[float, float, float]] = {}  # noqa: RUF012
    mains: int | None = None  # Hz


class Event(Settings):
    """Its times are seconds from the run's first sample."""

    number: int
    onset: float
    cue_onset: float
    cue_duration: float
    duration: float
    spoken: bool = False
    spoilt: bool = False


@dataclass(frozen=True)
class Spool:
    folder: Path

    @property
    def samples(self) -> Path:
        return self.folder / _SAMPLES

    def device(self) -> Device:
        return Device.parse(json.loads((self.folder / _ABOUT).read_text(encoding="utf-8")))

    def events(self) -> list[Event]:
        """A later line of one onset replaces an earlier. The last line may have been cut off."""
        found: dict[float, Event] = {}
        with suppress(FileNotFoundError):
            for line in (self.folder / _TRIALS).read_text().splitlines(keepends=True):
                if line.endswith("\n"):
                    event = Event.parse(json.loads(line))
                    found[event.onset] = event
        return list(found.values())


class SpoolWriter:
    def __init__(self, spool: Spool, device: Device) -> None:
        self.spool, self.n_samples = spool, 0
        self._gain = 1e6 if device.channels[0].unit == "V" else 1.0
        write_atomically(spool.folder / _ABOUT, json.dumps(device.plain()).encode())
        self._samples, self._trials = (open(spool.folder / name, "ab", 0) for name in (_SAMPLES, _TRIALS))  # noqa: SIM115, PTH123

    def add_samples(self, signal: np.ndarray) -> None:
        _append(self._samples, (self._gain * signal.T).astype(SAMPLE).tobytes())
        self.n_samples += signal.shape[1]

    def add_event(self, event: Event) -> None:
        os.fsync(self._samples.fileno())  # first, so that no event outlasts its samples
        _append(self._trials, json.dumps(event.plain()).encode() + b"\n")
        os.fsync(self._trials.fileno())

    def close(self) -> None:
        self._samples.close()
        self._trials.close()


def _append(file: Any, content: bytes) -> None:
    """An unbuffered write may take only a part."""
    left = memoryview(content)
    while left:
        left = left[file.write(left) :]
