"""One person's signal, on one set of channels at one rate."""

from dataclasses import dataclass, replace

import numpy as np

from brainzoo.common.errors import BrainzooError
from brainzoo.data.channels import Channels, check_distinct


@dataclass(frozen=True, eq=False)
class Recording:
    """Either trials `(trial, channel, time)`, or a continuous signal `(channel, time)` with event onsets.

    Both have numbered items, to which the rows of a dataset point: the trials, or the events.
    """

    signal: np.ndarray
    channels: Channels
    sfreq: float
    tmin: float | None = None  # trials: seconds from the event to the first sample, if known
    onsets: np.ndarray | None = None  # continuous: seconds from the first sample to each event

    def __post_init__(self) -> None:
        if not 0 < self.sfreq < np.inf:
            raise BrainzooError(f"The sampling rate must be a positive number of Hz, not {self.sfreq}.")
        if self.signal.shape[-2] != len(self.channels):
            raise BrainzooError(
                f"The signal has {self.signal.shape[-2]} channels but {len(self.channels)} are named. "
                "Its axes must be (trial, channel, time)."
            )
        check_distinct(self.channels)

    @property
    def is_continuous(self) -> bool:
        return self.onsets is not None

    @property
    def n_times(self) -> int:
        return self.signal.shape[-1]

    def take(self, items: np.ndarray) -> "Recording":
        """Only these trials or events, in this order."""
        if self.onsets is not None:
            return replace(self, onsets=self.onsets[items])
        is_everything = np.array_equal(items, np.arange(len(self.signal)))
        return self if is_everything else replace(self, signal=self.signal[items])

    def pick(self, indices: list[int], channels: Channels | None = None) -> "Recording":
        """Only these channels, in this order, and known as `channels` if that is given."""
        is_everything = indices == list(range(len(self.channels)))
        return replace(
            self,
            signal=self.signal if is_everything else self.signal[..., indices, :],
            channels=channels or tuple(self.channels[at] for at in indices),
        )

    def cut(self, start: float | None, n_times: int) -> tuple["Recording", np.ndarray]:
        """Trials of `n_times` samples from `start` seconds after each event, and which items gave one.

        Events too near an end of a continuous signal give none. Trials that are too short are an error.
        Where `start` or the trials' own start is unknown, the cut begins at their first sample.
        """
        if self.onsets is not None:
            firsts = np.round(self.onsets * self.sfreq).astype(int) + round((start or 0) * self.sfreq)
            fits = (firsts >= 0) & (firsts + n_times <= self.n_times)
            trials = np.empty((fits.sum(), len(self.channels), n_times), self.signal.dtype)
            for trial, first in zip(trials, firsts[fits], strict=True):
                trial[:] = self.signal[:, first : first + n_times]
            return replace(self, signal=trials, tmin=start, onsets=None), fits

        first = 0 if start is None or self.tmin is None else round((start - self.tmin) * self.sfreq)
        if first < 0 or first + n_times > self.n_times:
            raise BrainzooError(
                f"Trials must cover {self._span(start, n_times)}, but these cover "
                f"{self._span(self.tmin, self.n_times)}. Cut trials that are long enough."
            )
        cropped = replace(self, signal=self.signal[..., first : first + n_times], tmin=start)
        return cropped, np.ones(len(self.signal), bool)

    def _span(self, start: float | None, n_times: int) -> str:
        seconds = n_times / self.sfreq
        where = "" if start is None else f", from {start:.4g} to {start + seconds:.4g} s around the event"
        return f"{seconds:.4g} s ({n_times} samples at {self.sfreq:.5g} Hz){where}"
