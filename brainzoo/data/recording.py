"""One person's signal, on one set of channels at one rate."""

import functools
import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from brainzoo.common.errors import BrainzooError
from brainzoo.common.limits import check_values
from brainzoo.common.memory import blocks_of, by_blocks
from brainzoo.common.settings import LONGEST_SECONDS
from brainzoo.common.spool import Spool
from brainzoo.data.channels import Channels, check_distinct

_SAMPLES_PER_HASH = 1 << 16  # at a time, so that a long recording is never copied


@dataclass(frozen=True, eq=False)
class OnDisk:
    """A signal that is read again whenever it is needed, so that many recordings need not fit in memory."""

    shape: tuple[int, ...]
    hashes: np.ndarray
    read: Callable[[], np.ndarray]
    digest: str = ""  # as `Recording.content_digest`
    view: Callable[[], np.ndarray | None] = lambda: None  # without a copy, where it was set aside


@dataclass(frozen=True, eq=False)
class Recording:
    """Either trials `(trial, channel, time)`, or a continuous signal `(channel, time)` with event onsets.

    Both have numbered items, to which the rows of a dataset point: the trials, or the events.
    """

    samples: np.ndarray | OnDisk
    channels: Channels
    sfreq: float
    tmin: float | None = None  # trials: seconds from the event to the first sample, if known
    onsets: np.ndarray | None = None  # continuous: seconds from the first sample to each event
    durations: np.ndarray | None = None  # continuous: seconds that each event lasts, if known
    bad: Mapping[str, str] = field(default_factory=dict)  # why, by `Channel.key`; their signal is a constant
    is_raw: bool = False  # as the device wrote it, so that a default recipe should clean it
    name: str = ""  # for messages
    subject: str = ""  # by its file's place, for a recording without events, which no row speaks for
    left_out: Mapping[str, str] = field(default_factory=dict)  # the file's other channels by name, and why
    # By `Channel.key`: its name in the file, and the factor that brought it to SI units.
    as_read: Mapping[str, tuple[str, float]] = field(default_factory=dict)
    bad_spans: tuple[tuple[float, float], ...] = ()  # continuous: seconds that are marked as artefact, or are a pause
    spoilt: np.ndarray | None = None  # trials: which of them touch such a span
    session: str = ""  # as `subject`
    label: str = ""  # of the whole file or of its person, in place of its events'

    def __post_init__(self) -> None:
        if not 0 < self.sfreq < LONGEST_SECONDS:
            raise BrainzooError(f"The sampling rate must be a positive number of Hz, not {self.sfreq}.")
        if self.samples.shape[-2] != len(self.channels):
            raise BrainzooError(
                f"The signal has {self.samples.shape[-2]} channels but {len(self.channels)} are named. "
                "Its axes must be (trial, channel, time)."
            )
        check_distinct(self.channels)

    @property
    def signal(self) -> np.ndarray:
        return self.samples.read() if isinstance(self.samples, OnDisk) else self.samples

    @property
    def is_bad(self) -> np.ndarray:
        return np.array([channel.key in self.bad for channel in self.channels], dtype=bool)

    @property
    def is_continuous(self) -> bool:
        return self.onsets is not None

    @property
    def n_times(self) -> int:
        return self.samples.shape[-1]

    def loaded(self) -> "Recording":
        return replace(self, samples=self.signal) if isinstance(self.samples, OnDisk) else self

    def viewed(self) -> "Recording":
        """As `loaded`, for reading only. A signal that was set aside on disk stays there."""
        view = self.samples.view() if isinstance(self.samples, OnDisk) else None
        return self.loaded() if view is None else replace(self, samples=view)

    def deferred(self, read: Callable[[], "Recording"], is_unchanged: Callable[[], bool] = lambda: True) -> "Recording":
        """This recording without its signal, which `read` gets again unless it could be set aside."""
        hashes, name, spool = self._hashes(), self.name, Spool(self.signal)

        def view() -> np.ndarray | None:
            return spool.view() if is_unchanged() else None

        def read_signal() -> np.ndarray:
            if (signal := view()) is not None:
                return signal.copy(order="K")
            again = read()
            if not np.array_equal(again._hashes(), hashes):
                raise BrainzooError(f"{name} has changed since it was loaded. Load the data again.")
            return again.signal

        return replace(self, samples=OnDisk(self.samples.shape, hashes, read_signal, self.content_digest(), view))

    def content_digest(self) -> str:
        """Of the exact samples. Fingerprints overlook the last digits, and the order of channels."""
        if isinstance(self.samples, OnDisk):
            return self.samples.digest
        running = hashlib.sha256(f"{self.samples.dtype.str} {self.samples.shape}".encode())
        for block in blocks_of(self.samples):
            running.update(np.ascontiguousarray(self.samples[block]).data)
        return running.hexdigest()

    def fingerprints(self, items: np.ndarray) -> np.ndarray:
        """A 64-bit hash for each of these trials or events."""
        if self.onsets is not None:
            return self._hashes()[0] ^ np.round(self.onsets[items] * self.sfreq).astype(np.int64)
        if isinstance(self.samples, OnDisk):
            return self.samples.hashes[items]
        known = self._known_hashes
        known |= {item: _hash(self.samples[item]) for item in items.tolist() if item not in known}
        return np.array([known[item] for item in items.tolist()], np.int64)

    @functools.cached_property
    def _known_hashes(self) -> dict[int, int]:
        return {}

    def _hashes(self) -> np.ndarray:
        if isinstance(self.samples, OnDisk):
            return self.samples.hashes
        return np.array([_hash(each) for each in ([self.samples] if self.is_continuous else self.samples)], np.int64)

    def take(self, items: np.ndarray) -> "Recording":
        """Only these trials or events, in this order."""
        if self.onsets is not None:
            durations = None if self.durations is None else self.durations[items]
            return replace(self, onsets=self.onsets[items], durations=durations)
        if np.array_equal(items, np.arange(self.samples.shape[0])):
            return self
        signal, spoilt = self.signal, None if self.spoilt is None else self.spoilt[items]
        return replace(self, samples=by_blocks(lambda block: signal[items[block]], signal, len(items)), spoilt=spoilt)

    def changed(self, change: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """`change` of the signal. Trials go through it some at a time, since all may not fit in memory."""
        signal = self.signal
        return change(signal) if self.is_continuous else by_blocks(lambda block: change(signal[block]), signal)

    def pick(self, indices: list[int], channels: Channels | None = None) -> "Recording":
        """Only these channels, in this order, and known as `channels` if that is given."""
        picked = channels or tuple(self.channels[at] for at in indices)
        old_keys = (self.channels[at].key for at in indices)
        is_everything = indices == list(range(len(self.channels)))
        return replace(
            self,
            samples=self.signal if is_everything else self.changed(lambda signal: signal[..., indices, :]),
            channels=picked,
            bad={new.key: self.bad[key] for new, key in zip(picked, old_keys, strict=True) if key in self.bad},
        )

    def cut(self, start: float | None, n_times: int) -> tuple["Recording", np.ndarray]:
        """Trials of `n_times` samples from `start` seconds after each event, and which items gave one.

        Events too near an end of a continuous signal give none. Trials that are too short are an error.
        Where `start` or the trials' own start is unknown, the cut begins at their first sample.
        """
        if self.onsets is not None:
            firsts, fits = self.fitting_events(start, n_times)
            check_values((max(1, fits.sum()), len(self.channels), n_times), "The trials")
            trials = np.empty((fits.sum(), len(self.channels), n_times), self.signal.dtype)
            for trial, first in zip(trials, firsts[fits], strict=True):
                trial[:] = self.signal[:, first : first + n_times]
            spoilt = self.touches_bad_span(firsts[fits], n_times) if self.bad_spans else None
            return replace(self, samples=trials, tmin=start, onsets=None, durations=None, spoilt=spoilt), fits

        first = 0 if start is None or self.tmin is None else round((start - self.tmin) * self.sfreq)
        if first < 0 or first + n_times > self.n_times:
            raise BrainzooError(
                f"Trials must cover {self._span(start, n_times)}, but these cover "
                f"{self._span(self.tmin, self.n_times)}. Cut trials that are long enough."
            )
        cropped = replace(self, samples=self.signal[..., first : first + n_times], tmin=start)
        return cropped, np.ones(len(self.signal), bool)

    def fitting_events(self, start: float | None, n_times: int) -> tuple[np.ndarray, np.ndarray]:
        """Each event's first sample, and whether its whole trial lies inside the continuous signal."""
        assert self.onsets is not None
        firsts = np.round(self.onsets * self.sfreq) + round((start or 0) * self.sfreq)
        fits = (firsts >= 0) & (firsts + n_times <= self.n_times)
        return np.where(fits, firsts, 0).astype(int), fits

    def touches_bad_span(self, firsts: np.ndarray, n_times: int) -> np.ndarray:
        starts, stops = np.round(self.sfreq * np.reshape(self.bad_spans, (-1, 2)).T)
        return ((firsts[:, None] < stops) & (firsts[:, None] + n_times > starts)).any(axis=1)

    def _span(self, start: float | None, n_times: int) -> str:
        seconds = n_times / self.sfreq
        where = "" if start is None else f", from {start:.4g} to {start + seconds:.4g} s around the event"
        return f"{seconds:.4g} s ({n_times} samples at {self.sfreq:.5g} Hz){where}"


def _hash(signal: np.ndarray) -> int:
    # Channels are hashed apart and sorted, so that their order does not matter.
    channels = sorted(map(_hash_channel, signal))
    return int.from_bytes(hashlib.sha256(b"".join(channels)).digest()[:8], "little", signed=True)


def _hash_channel(values: np.ndarray) -> bytes:
    running = hashlib.sha256()
    for first in range(0, len(values), _SAMPLES_PER_HASH):
        running.update(values[first : first + _SAMPLES_PER_HASH].astype("<f4").tobytes())
    return running.digest()
