"""The last seconds of a stream, for its quality and for placing a time among its samples."""

from collections import deque

import numpy as np

from brainzoo.sources.formats.clock import Clock

_GAP_SECONDS, _GAP_SAMPLES = 0.5, 3
_MOST_LOST = 0.1  # of a trial's samples
_UNEVEN_SECONDS = 0.05


class Recent:
    def __init__(self, sfreq: float, seconds: float) -> None:
        self.sfreq, self.n_received, self._most = sfreq, 0, seconds * sfreq
        self._chunks: deque[tuple[np.ndarray, np.ndarray]] = deque()
        self._n_held = 0

    @property
    def latest(self) -> float:
        return float(self._chunks[-1][1][-1]) if self._chunks else -np.inf

    def push(self, signal: np.ndarray, stamps: np.ndarray) -> None:
        self._chunks.append((signal.astype(np.float32), stamps))
        self.n_received, self._n_held = self.n_received + len(stamps), self._n_held + len(stamps)
        while self._n_held - len(self._chunks[0][1]) > self._most:
            self._n_held -= len(self._chunks.popleft()[1])

    def signal(self, seconds: float) -> np.ndarray:
        wanted, parts, count = round(seconds * self.sfreq), [], 0
        for signal, _ in reversed(self._chunks):
            parts.append(signal)
            if (count := count + signal.shape[1]) >= wanted:
                break
        return np.concatenate(parts[::-1], axis=1)[:, -wanted:].astype(float) if parts else np.zeros((0, 0))

    def place(self, times: np.ndarray) -> np.ndarray | None:
        """Seconds from the stream's first sample. None if it had a gap between the first and the last of `times`."""
        stamps = np.concatenate([each for _, each in self._chunks])
        tolerance = max(_GAP_SECONDS, _GAP_SAMPLES / self.sfreq)
        first = max(0, int(np.searchsorted(np.maximum.accumulate(stamps), times[0])) - 1)
        own = stamps[first:]
        if len(own) < 2 or not np.isfinite(own).all() or own[0] > times[0] + tolerance:
            return None
        within = own[: np.searchsorted(np.maximum.accumulate(own), times[-1]) + 1]
        lacking = np.ptp(within) - len(within) / self.sfreq
        if np.abs(np.diff(within)).max(initial=0) > tolerance or lacking > max(tolerance, _MOST_LOST * np.ptp(within)):
            return None
        is_uneven = abs(np.ptp(own) - (len(own) - 1) / self.sfreq) > max(_UNEVEN_SECONDS, 0.5 / self.sfreq)
        placed = Clock(own, self.sfreq, has_gaps=is_uneven).steady().place(times)
        return placed + (self.n_received - len(own)) / self.sfreq
