"""From recordings to trials of one rate and length."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

import numpy as np
from pydantic import PositiveInt

from brainzoo.common.context import holding
from brainzoo.common.errors import BrainzooError, notify
from brainzoo.common.files import digest
from brainzoo.common.progress import progress_bar
from brainzoo.common.settings import Rate, Seconds, Settings
from brainzoo.data.channels import modality
from brainzoo.data.dataset import SHORTEST_RESPONSE, Dataset, Span
from brainzoo.data.recording import Recording
from brainzoo.preprocess.caching import Cut, cached_cut
from brainzoo.preprocess.cues import notify_of_cue
from brainzoo.preprocess.resampling import resample, same_rate
from brainzoo.preprocess.step import Step


class Timing(Settings):
    """The trials that a decoder takes."""

    sfreq: Rate
    n_times: PositiveInt
    start: Seconds | None = None  # seconds from the event; None where the training data did not say

    @property
    def seconds(self) -> float:
        return self.n_times / self.sfreq

    @property
    def window(self) -> Span:
        return self.start or 0.0, (self.start or 0.0) + self.seconds

    def window_in(self, recording: Recording) -> Span:
        """Trials that do not say when they start are taken to start at the event, unless they are cut already."""
        start = (recording.tmin or 0.0) if self.start is None else self.start
        if recording.tmin is None and not recording.is_continuous:
            n_spare = round(recording.n_times * (self.sfreq / recording.sfreq)) - self.n_times
            start = start if 0 <= round(start * self.sfreq) <= n_spare else 0.0
        return start, start + self.seconds


_CUTS: ContextVar[dict[str, tuple[Dataset, Timing]] | None] = ContextVar("trials that were cut", default=None)


@contextmanager
def reusing_cuts() -> Iterator[None]:
    """For a decoder and its controls, which would each read and clean the same files."""
    outer = _CUTS.get()
    with holding(_CUTS, {} if outer is None else outer):
        yield


def cut_trials(data: Dataset, steps: Sequence[Step], timing: Timing | None) -> tuple[Dataset, Timing]:
    """Run `steps` on each recording and cut its trials: to `timing`, or else as the first recording's."""
    if (cuts := _CUTS.get()) is None:
        return _cut_trials(data, steps, timing)
    asked = [data.identity(), data.window, [[step.name, step.plain()] for step in steps]]
    if (key := digest([*asked, timing and timing.plain()])) not in cuts:
        cuts[key] = _cut_trials(data, steps, timing)
        cuts.setdefault(digest([*asked, cuts[key][1].plain()]), cuts[key])  # as the fitted decoder will ask for them
    return cuts[key]


def require_events(data: Dataset) -> None:
    if not len(data):
        raise BrainzooError(
            "There are no events in this data, so there are no trials. Put an events table beside the recording, "
            "or cut it into windows with --read step=SECONDS."
        )


def _cut_trials(data: Dataset, steps: Sequence[Step], timing: Timing | None) -> tuple[Dataset, Timing]:
    require_events(data)

    def cut(recording: Recording) -> Cut:
        length = timing.seconds if timing else round(seconds * recording.sfreq) / recording.sfreq
        recording = run_steps(recording, [step.for_trials(length) for step in steps])
        if (own := timing) is None:
            own = own_timing(recording, data)
            notify_of_cue(data.periods, own.window, "fnirs" in modality(recording.channels))
        trials, kept = _cut_to(recording, own, window)
        if not trials.signal.flags.c_contiguous:  # a view would keep the whole of a longer recording in memory
            trials = replace(trials, samples=trials.changed(np.ascontiguousarray))
        return trials, {"kept": kept.tolist(), "timing": own.plain()}

    def cut_or_recall(recording: Recording, items: np.ndarray, _: str) -> tuple[Recording, np.ndarray]:
        nonlocal timing
        decides = timing.plain() if timing else [data.window, dict(data.periods), float(np.median(data.durations))]
        trials, found = cached_cut(recording, items, steps, [window, decides], cut)
        timing = timing or Timing.parse(found["timing"])
        advance("")
        return trials, np.array(found["kept"], bool)

    window = data.span if timing is None else data.window
    seconds = timing.seconds if timing else window[1] - window[0] if window else 0
    with progress_bar("prepare", n_recordings := len(data.used_recordings), shown=n_recordings > 8) as advance:
        trials = data.grouped_for(seconds).map_items(cut_or_recall)
    assert timing is not None
    if not len(trials):
        raise BrainzooError("Every event is too near an end of its recording for a whole trial. Shorten --epoch.")
    if len(trials) < len(data):
        notify(f"Dropped {len(data) - len(trials)} of {len(data)} events: too near an end of their recording.")
    return replace(trials, window=None), timing


def cut_whole(data: Dataset, steps: Sequence[Step], sfreq: float | None) -> tuple[Dataset, float]:
    """Run `steps`, and make each continuous recording one long trial: at `sfreq`, or else at the first one's rate."""

    def cut(recording: Recording) -> Cut:
        recording = run_steps(recording, steps)
        recording = replace(_at_rate(recording, sfreq or recording.sfreq), sfreq=sfreq or recording.sfreq)
        if recording.is_continuous:
            recording = replace(recording, samples=recording.signal[None], tmin=0.0, onsets=None, durations=None)
        return recording, {}

    def cut_or_recall(recording: Recording, items: np.ndarray, _: str) -> tuple[Recording, None]:
        nonlocal sfreq
        whole = cached_cut(recording, items, steps, ["whole", sfreq], cut)[0]
        sfreq = whole.sfreq
        return whole, None

    stretches = data.map_items(cut_or_recall)
    assert sfreq is not None
    return stretches, sfreq


def run_steps(recording: Recording, steps: Sequence[Step]) -> Recording:
    if recording.is_bad.all():
        raise BrainzooError(f"Every channel of {recording.name or 'this data'} is bad. See `brainzoo inspect`.")
    for step in steps:
        recording = step.run(recording, {})
    return recording


def _at_rate(recording: Recording, sfreq: float) -> Recording:
    if not same_rate(recording.sfreq, sfreq):
        notify(f"Resampled from {recording.sfreq:g} Hz to the decoder's {sfreq:g} Hz.")
    return resample(recording, sfreq)


def own_timing(recording: Recording, data: Dataset) -> Timing:
    if window := data.span:
        _notify_of_window(recording, data, window)
        n_times = round((window[1] - window[0]) * recording.sfreq)
        if n_times < 1:
            raise BrainzooError(f"The epoch is shorter than one sample at {recording.sfreq:g} Hz.")
        return Timing(sfreq=recording.sfreq, n_times=n_times, start=window[0])
    if recording.is_continuous:
        raise BrainzooError(
            "This recording is continuous. Say where trials lie around its events, in seconds: "
            "--epoch START STOP, or in Python load_dataset(..., epoch=(start, stop))."
        )
    return Timing(sfreq=recording.sfreq, n_times=recording.n_times, start=recording.tmin)


def _notify_of_window(recording: Recording, data: Dataset, window: Span) -> None:
    if data.window is None and "task" not in data.periods and data.are_whole_files:
        notify(
            f"Each recording is one trial, of the {window[1]:.4g} s that the shortest lasts. "
            "To cut them into windows, give --epoch 0 SECONDS."
        )
    elif data.window is None and "task" not in data.periods:
        usual = float(np.median(data.durations))
        cause = (
            f"The events last {usual:.4g} s, too briefly for blood flow to answer, so trials last {window[1]:.4g} s."
            if usual < window[1]
            else f"Trials last as long as the events do, {window[1]:.4g} s."
        )
        notify(f"{cause} --epoch START STOP chooses otherwise.")
    # Windows that `step` cut from a longer event have no durations, and may well be short.
    elif (
        modality(recording.channels) == "fnirs"
        and recording.durations is not None
        and 0 < window[1] < SHORTEST_RESPONSE
    ):
        notify(
            f"The trials end {window[1]:.4g} s after their events, before blood flow has answered. Try --epoch 0 10."
        )


def _cut_to(recording: Recording, timing: Timing, window: Span | None) -> tuple[Recording, np.ndarray]:
    recording = _at_rate(recording, timing.sfreq)
    needed = timing.seconds
    if window is None:
        start, given = timing.start, needed if recording.is_continuous else recording.n_times / timing.sfreq
    else:
        start, given = window[0], window[1] - window[0]
        if round(given * timing.sfreq) < timing.n_times:
            raise BrainzooError(
                f"The decoder needs trials of {needed:.4g} s, but the epoch is {given:.4g} s. Lengthen --epoch, or "
                "`train` a decoder for trials this short."
            )
        if timing.start is not None and abs(start - timing.start) * timing.sfreq > 0.5:
            notify(f"The epoch starts at {start:g} s, but the decoder's trials started at {timing.start:g} s.")
    if recording.tmin is None and not recording.is_continuous and start is not None:
        starts_at_event = window or timing.window_in(recording)[0] == start
        recording = replace(recording, tmin=0.0) if starts_at_event else recording

    trials, kept = recording.cut(start, timing.n_times)
    if (given - needed) * timing.sfreq > 1:
        where = "the first" if start is None or recording.tmin is None else f"from {start:g} s on,"
        notify(f"The trials last {given:.4g} s; the decoder uses {where} {needed:.4g} s.")
    return replace(trials, sfreq=timing.sfreq), kept
