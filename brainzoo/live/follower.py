"""Following a stream: preprocessing chunk by chunk, and cutting trials from the recent past."""

import bisect
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError
from brainzoo.data.channels import INTENSITY, names
from brainzoo.data.recording import Recording
from brainzoo.preprocess.cutting import Timing
from brainzoo.preprocess.recipe import Recipe
from brainzoo.preprocess.resampling import same_rate

_LATE_MARKER_SECONDS = 30  # how long after a trial's end its marker may still arrive
_LEAD_IN_SECONDS = 120  # of raw signal before a trial, for a recipe that cannot follow a stream
_GAP_SECONDS, _GAP_SAMPLES = 0.5, 3
_MOST_PENDING = 1000


def steps_that_look_ahead(recipe: Recipe) -> list[str]:
    return [step.name for step in recipe.recording_steps if not step.is_causal()]


@dataclass(frozen=True)
class Cut:
    """A trial whose last sample has arrived, after the recipe's first stretch; or why there is none."""

    marker: str
    trial: Recording | None
    fault: str = ""
    onset: float = 0.0
    for_gate: Recording | None = None  # the same trial, as a gate takes it


class Follower:
    """One unbroken stream. Its memory is bounded by the length of a trial, however long it runs.

    like: the stream's channels, rate and bad channels. Times are seconds on the stream's own clock.
    """

    def __init__(self, like: Recording, recipe: Recipe, timing: Timing) -> None:
        self.like = replace(like, samples=np.zeros((len(like.channels), 0)), onsets=np.zeros(0), durations=None)
        self.steps = [step.for_trials(timing.seconds) for step in recipe.recording_steps if step.applies_to(like)]
        self.is_causal = all(step.is_causal() for step in self.steps)
        self.start, self.seconds = timing.start or 0.0, timing.seconds
        is_native = self.is_causal and same_rate(like.sfreq, timing.sfreq)
        self.n_times = timing.n_times if is_native else int(np.ceil(self.seconds * like.sfreq))
        self.states: list[dict[str, Any]] = [{} for _ in self.steps]
        self.latest = self.like  # the last chunk, as it went into the buffer
        self.chunks: deque[tuple[np.ndarray, np.ndarray]] = deque()
        self.pending: deque[tuple[float, str]] = deque()
        self._is_light = np.array([[channel.type == INTENSITY] for channel in like.channels])
        self._last_good = self._is_light.astype(float)

    @property
    def now(self) -> float | None:
        return float(self.chunks[-1][1][-1]) if self.chunks else None

    def mark(self, time: float, marker: str) -> None:
        """In the order of time, so that a marker with a late stamp does not hold up the others."""
        if len(self.pending) == _MOST_PENDING:
            self.pending.popleft()
        bisect.insort(self.pending, (time, marker), key=lambda each: each[0])

    def is_in_trial(self) -> bool:
        return bool(self.pending)

    def remaining(self) -> float | None:
        """Seconds until the next trial is whole."""
        if not self.pending or self.now is None:
            return None
        return max(0.0, self.pending[0][0] + self.start + self.seconds - self.now)

    def push(self, signal: np.ndarray, stamps: np.ndarray) -> None:
        """`signal` is `(channel, time)`."""
        kept = self.seconds + abs(self.start) + _LATE_MARKER_SECONDS + _LEAD_IN_SECONDS * (not self.is_causal)
        while self.chunks and self.chunks[0][1][-1] < stamps[0] - kept:
            self.chunks.popleft()
        chunk = replace(self.like, samples=self._mended(signal))
        for step, state in zip(self.steps, self.states, strict=True) if self.is_causal else ():
            chunk = step.follow(chunk, state)
        self.latest = chunk
        self.chunks.append((chunk.signal, np.array(stamps, float)))

    def cuts(self) -> Iterator[Cut]:
        """The marked trials that are whole by now."""
        while self.pending and (remaining := self.remaining()) is not None and remaining < 2 / self.like.sfreq:
            (onset, marker), (signal, stamps), sfreq = self.pending[0], self.recent(), self.like.sfreq
            event = int(np.abs(stamps - onset).argmin())
            first = event + round(self.start * sfreq)
            is_buffered = first >= 0 and onset > stamps[0] - 1 / sfreq
            if is_buffered and (first + self.n_times > len(stamps) or onset > stamps[-1] + 0.5 / sfreq):
                return
            self.pending.popleft()
            steps = np.diff([*stamps[max(0, first) : first + self.n_times]])
            tolerance = max(_GAP_SECONDS, _GAP_SAMPLES / sfreq)
            if not is_buffered:
                yield Cut(marker, None, "A trial began before the stream did, or its marker came too late.", onset)
            elif np.abs(steps).max(initial=0) > tolerance or abs(stamps[event] - onset) > tolerance:
                yield Cut(marker, None, "The stream had a gap during a trial, which was not decoded.", onset)
            else:
                yield Cut(marker, self._trial(signal[:, : first + self.n_times], first), onset=onset)

    def recent(self) -> tuple[np.ndarray, np.ndarray]:
        if len(self.chunks) == 1:
            return self.chunks[0]
        signals, stamps = zip(*self.chunks, strict=True)
        return np.concatenate(signals, axis=1), np.concatenate(stamps)

    def preview(self, seconds: float, n_channels: int, n_points: int) -> dict[str, list[float]]:
        """A few good channels' last `seconds`, each scaled to lie within 1 of zero."""
        if self.now is None:
            return {}
        good = np.flatnonzero(~self.latest.is_bad)
        shown = good[np.unique(np.linspace(0, len(good) - 1, n_channels).round().astype(int))] if len(good) else good
        since = self.now - seconds
        signal = np.concatenate(
            [each[shown][:, stamps > since] for each, stamps in self.chunks if stamps[-1] > since], axis=1
        )
        signal = signal[:, :: signal.shape[1] // n_points + 1]
        signal = signal - signal.mean(axis=1, keepdims=True)
        signal = signal / np.maximum(np.abs(signal).max(axis=1, keepdims=True), 1e-30)
        return dict(zip(np.array(names(self.latest.channels))[shown].tolist(), signal.round(3).tolist(), strict=True))

    def _trial(self, signal: np.ndarray, first: int) -> Recording:
        """`signal` ends with the trial's last sample."""
        recording = replace(self.latest, samples=signal)
        if not self.is_causal:
            for step in self.steps:
                recording = step.apply(recording, {})
            first = max(0, recording.n_times - int(np.ceil(self.seconds * recording.sfreq - 1e-6)))
        return replace(recording, samples=recording.signal[None, :, first:].copy(), tmin=self.start, onsets=None)

    def _mended(self, signal: np.ndarray) -> np.ndarray:
        """A dropped frame or an impossible value repeats the one before: a filter would remember it for good."""
        if signal.ndim != 2 or len(signal) != len(self.like.channels):
            raise BrainzooError(f"The stream has {len(self.like.channels)} channels, but a chunk is {signal.shape}.")
        is_valid = np.isfinite(signal) & ((signal > 0) | ~self._is_light)
        if len(signal) > 1:
            is_valid &= (is_valid & (signal != 0)).any(axis=0)
        mended = signal.astype(np.float64)
        if not is_valid.all():
            if not self.chunks:  # there is no value before, so the first good one stands in
                firsts = np.take_along_axis(mended, is_valid.argmax(axis=1)[:, None], axis=1)
                self._last_good = np.where(is_valid.any(axis=1, keepdims=True), firsts, self._last_good)
            places = np.maximum.accumulate(np.where(is_valid, np.arange(1, signal.shape[1] + 1), 0), axis=1)
            mended = np.take_along_axis(np.hstack([self._last_good, mended]), places, axis=1)
        self._last_good = mended[:, -1:].copy()
        return mended
