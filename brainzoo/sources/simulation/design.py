"""What to simulate."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt, model_validator

from brainzoo.common.errors import BrainzooError, unknown
from brainzoo.common.settings import Settings, added
from brainzoo.sources.labelling.events import Events
from brainzoo.sources.simulation.keywords import TOPICS, with_sentences

SENTENCES = {
    "call": "Please ring my sister this evening.",
    "restaurant": "Book a quiet table for two on Friday.",
    "venus": "Tell me why Venus is so hot.",
}
REST = "rest"
LABELS = (*SENTENCES, REST)
PERIODS = ("baseline", "cue", "task")


class Design(Settings):
    modality: Literal["fnirs", "eeg"] = "fnirs"
    subjects: PositiveInt = 1
    runs: PositiveInt = 4
    trials: int = Field(24, ge=1, le=2000)  # per run
    # How strongly each period's signal depends on the class. The task has 1 unless it is given.
    effects: dict[str, NonNegativeFloat] = {}  # noqa: RUF012
    pairs: int = Field(194, ge=4, le=194)  # fNIRS: optode pairs, short ones included
    individuality: float = Field(0.5, ge=0, le=1)  # the share of a class's pattern that is a person's own
    seed: int = Field(0, ge=0)
    paradigm: Annotated[Literal["sentences", "keywords"], added("sentences")] = "sentences"

    @model_validator(mode="after")
    def _check_periods(self) -> Self:
        for period in self.effects:
            if period not in PERIODS:
                raise unknown("period", period, PERIODS)
        if self.subjects * self.runs > 10_000:
            raise BrainzooError("That would be more than 10,000 files.")
        if self.paradigm == "keywords" and self.modality != "fnirs":
            raise BrainzooError("The keyword paradigm is simulated for fNIRS only.")
        return self

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(TOPICS) if self.paradigm == "keywords" else LABELS

    def effect(self, period: str) -> float:
        return self.effects.get(period, float(period == "task"))

    def patterns(self, subject: int, period: str, n_sites: int, extra: int = 0) -> np.ndarray:
        """`(label, site)` with unit variance, and `extra` more rows. Seeds only make new runs, and do not change it."""
        shared, own = (
            np.random.default_rng([PERIODS.index(period), person]).standard_normal((len(self.labels) + extra, n_sites))
            for person in (0, subject)
        )
        return np.sqrt(1 - self.individuality) * shared + np.sqrt(self.individuality) * own

    def schedule(self, rng: np.random.Generator, first: float, spacing: float, duration: float, sfreq: float) -> Events:
        """Balanced classes in random order, about `spacing` seconds apart. An event is the start of the task."""
        labels = rng.permutation(np.resize(rng.permutation(self.labels), self.trials))
        onsets = first + np.concatenate([[0], np.cumsum(spacing * rng.uniform(1, 1.1, self.trials - 1))])
        events = Events.of(np.round(onsets * sfreq) / sfreq, labels, duration)
        return with_sentences(events, rng) if self.paradigm == "keywords" else events


def boxcars(
    events: Events, span: tuple[float, float], times: np.ndarray, labels: tuple[str, ...] = LABELS
) -> np.ndarray:
    """`(label, time)`: 1 during `span` around each event of that label."""
    on = np.zeros((len(labels), len(times)))
    for onset, label in zip(events.onsets, events.labels, strict=True):
        first, last = np.searchsorted(times, onset + np.array(span) - 1e-9)
        on[labels.index(label), first:last] = 1
    return on


def coloured_noise(rng: np.random.Generator, n_rows: int, n_times: int, exponent: float) -> np.ndarray:
    """Rows of unit variance whose power falls as frequency to the `exponent`."""
    spectrum = np.fft.rfft(rng.standard_normal((n_rows, n_times)))
    spectrum[:, 0] = 0
    spectrum[:, 1:] /= np.arange(1, spectrum.shape[1]) ** (exponent / 2)
    noise = np.fft.irfft(spectrum, n_times)
    return noise / noise.std(axis=1, keepdims=True)


def rhythm(rng: np.random.Generator, frequency: float, times: np.ndarray) -> np.ndarray:
    """An oscillation whose frequency wanders, so that it never locks to the trials."""
    wander = 1 + 0.08 * coloured_noise(rng, 1, len(times), 1)[0]
    return np.sin(2 * np.pi * frequency * np.cumsum(wander) * (times[1] - times[0]) + rng.uniform(0, 2 * np.pi))
