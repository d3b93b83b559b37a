"""From a stream and the times at which a trial was drawn to a run on disk."""

import errno
import shutil
from dataclasses import dataclass, field

import numpy as np

from brainzoo.common.errors import BrainzooError
from brainzoo.data.recording import Recording
from brainzoo.live.receiver import Optodes
from brainzoo.live.record.folder import SittingFolder
from brainzoo.live.record.quality import SECONDS, mains_of
from brainzoo.live.record.recent import Recent
from brainzoo.live.record.schedule import Trial
from brainzoo.live.record.spool import SAMPLE, Device, Event, SpoolWriter

STEPS = ("cue", "delay", "task", "end")  # what the page draws in a trial
_MARGIN_SECONDS = 0.25  # of signal after a trial, before it counts as whole
_LATEST_SECONDS = 30  # by which a stream may lag


@dataclass
class Showing:
    """A trial on the page, with the times at which its steps were drawn, on the stream's clock."""

    trial: Trial
    times: list[float] = field(default_factory=list)
    spoken: bool = False
    spoilt: bool = False
    event: Event | None = None  # once it is on disk


class Recorder:
    """One unbroken stream. Its memory is bounded by the length of a trial. The caller keeps other threads out."""

    def __init__(self, folder: SittingFolder, like: Recording, optodes: Optodes) -> None:
        self.folder, self.like, self._optodes = folder, like, optodes
        periods = folder.schedule.design.periods
        self._before = periods["cue"][0] - min(start for start, _ in periods.values())  # the baseline's seconds
        self.recent = Recent(like.sfreq, periods["task"][1] - periods["cue"][0] + self._before + _LATEST_SECONDS)
        self.waiting: list[Showing] = []  # for their last samples
        self._writer: SpoolWriter | None = None
        self._first_sample = 0

    @property
    def is_recording(self) -> bool:
        return self._writer is not None

    def start(self, seconds: float, names_were_given: bool) -> None:
        """seconds: about how long the run will be."""
        self.folder.settle()
        like, signal = self.like, self.recent.signal(SECONDS["eeg"])
        if shutil.disk_usage(self.folder.root).free < seconds * like.sfreq * len(like.channels) * SAMPLE.itemsize:
            raise OSError(errno.ENOSPC, "No room for a run")
        optodes = {name: tuple(place.tolist()) for name, place in self._optodes.items()}
        device = Device.parse(
            {"channels": like.channels, "sfreq": like.sfreq, "optodes": optodes, "mains": mains_of(like, signal)}
        )
        self._writer = SpoolWriter(self.folder.begin(device, names_were_given), device)
        self._first_sample = self.recent.n_received

    def stop(self) -> None:
        writer, self._writer, self.waiting = self._writer, None, []
        if writer:
            writer.close()
        self.folder.settle()

    def push(self, signal: np.ndarray, stamps: np.ndarray) -> None:
        if signal.shape != (len(self.like.channels), len(stamps)):
            raise BrainzooError(f"The stream has {len(self.like.channels)} channels, but a chunk is {signal.shape}.")
        self.recent.push(signal, stamps)
        if self._writer:
            self._writer.add_samples(signal)

    def take_whole(self) -> Showing | None:
        """The next trial whose samples have all come. It then has its `event`, unless the stream had a gap in it."""
        if not self.waiting or self.recent.latest < self.waiting[0].times[-1] + _MARGIN_SECONDS:
            return None
        showing = self.waiting.pop(0)
        placed = self.recent.place(np.array([showing.times[0] - self._before, *showing.times]))
        if placed is not None and placed[0] * self.like.sfreq >= self._first_sample:
            _, cue, delay, task, end = (placed - self._first_sample / self.like.sfreq).round(4).tolist()
            lengths = {"cue_duration": round(delay - cue, 4), "duration": round(end - task, 4)}
            self.write(showing, Event(number=showing.trial.number, onset=task, cue_onset=cue, **lengths))
        return showing

    def write(self, showing: Showing, event: Event) -> None:
        assert self._writer is not None
        event = event.model_copy(update={"spoken": showing.spoken, "spoilt": showing.spoilt})
        self._writer.add_event(event)
        showing.event = event
