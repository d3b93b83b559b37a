"""A recording, played as if it were a stream."""

import threading
import time
from dataclasses import replace

import numpy as np

from brainzoo.common.errors import BrainzooError
from brainzoo.data.dataset import Dataset
from brainzoo.live.session import Session

_TICK_SECONDS = 0.1


class Replay:
    """Its events are the markers. With `loop` it begins again at the end."""

    def __init__(self, data: Dataset, speed: float = 1.0, loop: bool = False) -> None:
        if not all(recording.is_continuous for recording in data.recordings):
            raise BrainzooError("Only a continuous recording can be replayed. Upload trials that are cut already.")
        self.data, self.speed, self.loop = data, speed, loop

    def run(self, session: Session, stop: threading.Event) -> None:
        while not stop.is_set():
            for at in np.unique(self.data.recording_of_row) if len(self.data) else range(len(self.data.recordings)):
                self._play(int(at), session, stop)
            if not self.loop:
                break
        session.report("replay", "The recording has ended.")

    def _play(self, at: int, session: Session, stop: threading.Event) -> None:
        recording, own = self.data.recordings[at].loaded(), self.data[self.data.recording_of_row == at]
        events, name = (
            sorted(zip(own.onsets.tolist(), own.labels.tolist(), strict=True), reverse=True),
            recording.name or "replay",
        )
        session.connect(replace(recording, durations=None))
        session.report("replay", f"Replaying {name} at {self.speed:g} times its speed.")
        size, started = max(1, round(_TICK_SECONDS * self.speed * recording.sfreq)), time.monotonic()
        for first in range(0, recording.n_times, size):
            stamps = np.arange(first, min(first + size, recording.n_times)) / recording.sfreq
            if stop.wait(max(0.0, started + stamps[-1] / self.speed - time.monotonic())):
                break
            while events and events[-1][0] <= stamps[-1]:
                onset, label = events.pop()
                session.mark(onset, label, is_trial=True)
            session.push(recording.signal[:, first : first + size], stamps, name)
        session.disconnect()
