"""The file beside a person's checkpoint that holds their calibration trials. It never leaves the machine by `push`."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from brainzoo.common.errors import BrainzooError, first_line
from brainzoo.common.files import digest
from brainzoo.common.settings import Rate, Seconds, Settings
from brainzoo.data.channels import Channels
from brainzoo.data.dataset import Dataset, Origin
from brainzoo.data.recording import Recording
from brainzoo.hub import checkpoint
from brainzoo.hub.folder import CONFIG_FILE, TRIALS_FILE, WEIGHTS_FILE
from brainzoo.training.adding import KeptTrials, kept_by
from brainzoo.training.config import RunConfig
from brainzoo.training.fitted import Fitted


class _Part(Settings):
    """The trials of one recording."""

    channels: Channels
    sfreq: Rate
    tmin: Seconds | None
    is_raw: bool
    bad: dict[str, str]
    spoilt: tuple[bool, ...] | None
    table: dict[str, tuple[str, ...]]


class _Contents(Settings):
    belongs_to: str
    config: dict[str, Any]
    labels: str
    origin: Origin
    parts: tuple[_Part, ...]


def to_file(fitted: Fitted) -> dict[str, bytes]:
    kept, parts = kept_by(fitted), []
    arrays = {"prints": kept.prints}
    for number, (rows, each) in enumerate(kept.trials.parts()):
        table = {name: column[rows].tolist() for name, column in kept.trials.table.items()}
        spoilt = None if each.spoilt is None else each.spoilt.tolist()
        facts = {name: getattr(each, name) for name in ("channels", "sfreq", "tmin", "is_raw")}
        parts.append(_Part(**facts, bad=dict(each.bad), spoilt=spoilt, table=table))
        arrays[f"signal.{number}"] = np.ascontiguousarray(each.signal)
    contents = _Contents(
        belongs_to=_identity(fitted.seen),
        config=kept.config.plain(),
        labels=kept.labels,
        origin=kept.trials.origin,
        parts=tuple(parts),
    )
    files = {"contents": json.dumps(contents.plain()).encode()}
    if kept.start:
        start = checkpoint.to_files(kept.start)
        files |= {name: start[name] for name in (CONFIG_FILE, WEIGHTS_FILE)}
    arrays |= {name: np.frombuffer(content, np.uint8) for name, content in files.items()}
    return {TRIALS_FILE: safetensors.numpy.save(arrays)}


@dataclass(frozen=True)
class StoredTrials:
    path: Path
    seen: np.ndarray  # of the checkpoint that it was loaded with

    def __call__(self) -> KeptTrials:
        try:
            return self._from(safetensors.numpy.load(self.path.read_bytes()))
        except (OSError, KeyError, TypeError, ValueError, RecursionError, safetensors.SafetensorError) as error:
            raise BrainzooError(f"Cannot read the decoder's trials from {self.path}: {first_line(error)}") from error

    def _from(self, arrays: Mapping[str, np.ndarray]) -> KeptTrials:
        contents = _Contents.parse(json.loads(arrays["contents"].tobytes()))
        if contents.belongs_to != _identity(self.seen):
            raise BrainzooError("They are those of another checkpoint.")
        parts = [_trials_of(part, arrays[f"signal.{at}"], contents.origin) for at, part in enumerate(contents.parts)]
        start = None
        if CONFIG_FILE in arrays:
            start = checkpoint.from_contents(json.loads(arrays[CONFIG_FILE].tobytes()), arrays[WEIGHTS_FILE].tobytes())
        return KeptTrials(
            Dataset.concatenate(parts), RunConfig.parse(contents.config), start, contents.labels, arrays["prints"]
        )


def _trials_of(part: _Part, signal: np.ndarray, origin: Origin) -> Dataset:
    if signal.ndim != 3 or len(part.spoilt or signal) != len(signal):
        raise BrainzooError("A signal has the wrong shape.")
    spoilt = None if part.spoilt is None else np.array(part.spoilt, bool)
    recording = Recording(signal, part.channels, part.sfreq, part.tmin, bad=part.bad, is_raw=part.is_raw, spoilt=spoilt)
    return replace(Dataset.from_recording(recording, **part.table), origin=origin)


def _identity(seen: np.ndarray) -> str:
    return digest(seen.tolist())
