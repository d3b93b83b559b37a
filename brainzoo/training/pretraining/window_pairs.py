"""What an encoder learns from without labels: pairs of windows that lie seconds apart in one recording."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from brainzoo.common import memory
from brainzoo.common.errors import BrainzooError
from brainzoo.common.progress import progress_bar
from brainzoo.data.channels import names
from brainzoo.data.dataset import Dataset
from brainzoo.data.recording import Recording
from brainzoo.preprocess.recipe import Recipe

_PEOPLE, _PAIRS_EACH, _CHANNELS = 8, 4, 3  # in an episode
_LONGEST, _FURTHEST, _STRETCH = 8, 16, 60  # a window, the gap within a pair, and a stretch, in shortest windows
_SMALLER_CAP, _UNNAMED = 0.35, 0.15  # shares of the episodes
_REFERENCE_NOISE = 0.3  # the share of the cap's average by which a window's reference is moved


@dataclass(frozen=True)
class Study:
    """Cleaned signal of one cap: for each person, stretches `(channel, time)`."""

    channel_names: tuple[str, ...]
    people: list[list[np.ndarray]]

    @property
    def n_times(self) -> int:
        return sum(stretch.shape[1] for person in self.people for stretch in person)


@dataclass(frozen=True)
class Episode:
    windows: np.ndarray  # (2 x pair, channel, time): every pair's earlier window, and then the later ones
    study: Study
    channels: np.ndarray  # those of the study that the windows hold
    is_named: bool
    chosen: np.ndarray  # the channels, or pairs of optodes, that are to be described


def studies_of(whole: Dataset, recipe: Recipe, shortest: int, sfreq: float) -> list[Study]:
    """One for each cap in `whole`. `shortest` counts samples at `sfreq`, the rate after the recipe."""
    found: dict[tuple[str, ...], dict[str, list[np.ndarray]]] = {}
    with progress_bar(f"reading {whole.origin.name}".strip(), len(whole.used_recordings)) as advance:
        for rows, recording in whole.parts():
            person = str(whole.table["subject"][rows[0]])
            for stretches in _stretches(recipe.before_cutting(recording, 0), _STRETCH * shortest / sfreq):
                if stretches.n_times / stretches.sfreq >= 2 * shortest / sfreq:
                    cleaned = recipe.on_windows(stretches)
                    signal = memory.kept(cleaned.signal.astype(np.float32))
                    own = found.setdefault(tuple(names(cleaned.channels)), {}).setdefault(person, [])
                    own += [each for each in signal if each.any()]
            advance("")
    studies = [Study(cap, [own for own in people.values() if own]) for cap, people in found.items()]
    if not any(study.people for study in studies):
        raise BrainzooError(
            f"{whole.origin.name or 'A dataset'} has no usable signal that lasts {2 * shortest / sfreq:g} s, as two "
            "windows do. Leave it out of 'pretraining.datasets'."
        )
    return [study for study in studies if study.people]


def _stretches(recording: Recording, seconds: float) -> Iterator[Recording]:
    """As trials. A continuous signal is cut into equal ones of about `seconds`, between its bad spans."""
    if recording.is_bad.all():
        return
    if not recording.is_continuous:
        yield recording if recording.spoilt is None else recording.take(np.flatnonzero(~recording.spoilt))
        return
    is_good = np.ones(recording.n_times, bool)
    for start, stop in np.round(recording.sfreq * np.reshape(recording.bad_spans, (-1, 2))).astype(int).clip(min=0):
        is_good[start:stop] = False
    for start, stop in np.flatnonzero(np.diff(is_good, prepend=False, append=False)).reshape(-1, 2):
        count = max(1, round((stop - start) / recording.sfreq / seconds))
        length = (stop - start) // count
        signal = recording.signal[:, start : start + count * length].reshape(-1, count, length).swapaxes(0, 1)
        yield replace(recording, samples=signal, onsets=None, durations=None)


class Episodes:
    """A study is drawn by the square root of its length, so that the largest does not drown the others."""

    def __init__(self, studies: Sequence[Study], shortest: int, per_unit: int) -> None:
        self.studies, self.shortest, self.per_unit = studies, shortest, per_unit
        weights = np.sqrt([study.n_times for study in studies])
        self.shares = weights / weights.sum()

    def draw(self, seed: Sequence[int]) -> Episode:
        random = np.random.default_rng(seed)
        study = self.studies[random.choice(len(self.studies), p=self.shares)]
        people = [study.people[at] for at in np.resize(random.permutation(len(study.people)), _PEOPLE)]
        stretches = [own[at] for own in people for at in random.integers(len(own), size=_PAIRS_EACH)]
        longest = min(_LONGEST * self.shortest, min(each.shape[1] for each in stretches) // 2)
        length = random.integers(min(self.shortest, longest), longest + 1).clip(min=self.shortest)

        units = np.arange(len(study.channel_names) // self.per_unit)
        if random.random() < _SMALLER_CAP:
            units = np.sort(random.permutation(units)[: round(len(units) ** random.random())])
        channels = (self.per_unit * units[:, None] + np.arange(self.per_unit)).ravel()
        windows = np.empty((2, len(stretches), len(channels), length), np.float32)
        for at, stretch in enumerate(stretches):
            room = stretch.shape[1] - length
            gap = random.integers(min(length, room), min(room, length + _FURTHEST * self.shortest) + 1)
            first = random.integers(room - gap + 1)
            windows[:, at] = [stretch[channels, start : start + length] for start in (first, first + gap)]
        windows = windows.reshape(-1, len(channels), length)
        if self.per_unit == 1 and len(channels) > 1:
            shares = _REFERENCE_NOISE * random.standard_normal((len(windows), 1, 1), np.float32)
            windows += shares * windows.mean(axis=1, keepdims=True) * windows.any(axis=2, keepdims=True)
        return Episode(windows, study, channels, random.random() > _UNNAMED, random.permutation(len(units))[:_CHANNELS])
