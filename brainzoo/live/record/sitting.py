"""One person's sitting. The page keeps the time, and says when it drew what. This keeps the order and the trials."""

import errno
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from brainzoo.common.errors import BrainzooError, listing
from brainzoo.data.channels import EEG, FNIRS, MODALITY_NAMES, modality
from brainzoo.data.recording import Recording
from brainzoo.live.conversation import Conversation
from brainzoo.live.interpreter import Script
from brainzoo.live.receiver import Optodes, Receiver
from brainzoo.live.record import snirf
from brainzoo.live.record.folder import SittingFolder
from brainzoo.live.record.quality import SECONDS, quality_of
from brainzoo.live.record.recorder import STEPS, Recorder, Showing
from brainzoo.live.record.review import Review
from brainzoo.live.record.schedule import Trial
from brainzoo.live.record.spool import Device
from brainzoo.live.session import Session
from brainzoo.metrics.detection import THRESHOLD
from brainzoo.sources.cleaning.repair import with_dead_channels
from brainzoo.sources.options import ReadOptions

_LEASE_SECONDS = 5.0  # without a word from the page, after which it is taken to be closed
_STALL_SECONDS = 0.15  # by which a step may be drawn late
_LEAD_IN = {"eeg": 2.0, "fnirs": 15.0}  # seconds before a run's first pause, in which filters settle
_KEPT = "All finished trials are kept."


class Timekeeper(Protocol):
    speed: float  # above 1 only for a simulated person

    def now(self) -> float:
        """On the clock of the stream's stamps."""
        ...


class Sitting(Receiver):
    """watcher: it is told each trial's label and step, and when that was drawn."""

    purpose = "recorded"

    def __init__(
        self,
        folder: SittingFolder,
        clock: Timekeeper,
        options: ReadOptions | None = None,
        watcher: Callable[[str, str, float], None] | None = None,
    ) -> None:
        super().__init__(options or ReadOptions())
        self.folder, self.schedule, self.design = folder, folder.schedule, folder.schedule.design
        self.clock, self.review, self._watcher = clock, Review(folder), watcher
        self.live: Session | None = None
        self.kept, self._order = folder.kept(), {each.number: float(each.number) for each in self.schedule.trials}
        self._recorder: Recorder | None = None
        self._showing: Showing | None = None
        self._last: Showing | None = None  # the latest that was drawn to its end, in this file
        self._page, self._heard_at, self._is_running, self._fault = "", 0.0, False, ""
        self._run, self._is_fresh = 0, True  # of the open file; whether it has had no trial yet
        self._guard = threading.RLock()  # not `working`'s lock, which a review holds for many seconds
        self._reviews, self._reviewing = ThreadPoolExecutor(1), Future[None]()
        folder.settle()
        self._start_review()

    def warnings(self, streams: bool) -> list[str]:
        return list(self.schedule.flaws)

    def connect(self, like: Recording, optodes: Optodes | None = None) -> None:
        if self.live:
            return self.live.connect(like)
        if odd := [each.name for each in like.channels if each.type not in (EEG, *FNIRS)]:
            raise BrainzooError(
                f"It does not say what {listing(odd, 4)} measure. Use --read channel_type=eeg, or exclude."
            )
        if (found := modality(like.channels)) != self.design.modality:
            own = MODALITY_NAMES[self.design.modality]
            raise BrainzooError(f"This design's timing is for {own}, but the stream is {found}. See --modality.")
        if found == "fnirs":
            snirf.Montage.of(Device(channels=like.channels, sfreq=like.sfreq))
        with self._guard:
            self._recorder = Recorder(self.folder, replace(like, bad={}), optodes or {})
        return None

    def push(self, signal: np.ndarray, stamps: np.ndarray, source: str) -> None:
        with self._guard, suppress(_DiskError), self._writing():
            if self.live:
                return self.live.push(signal, stamps, source)
            assert self._recorder is not None
            self._recorder.push(signal, stamps)
            while showing := self._recorder.take_whole():
                if showing.event and not showing.spoilt:
                    self.kept.add(showing.trial.number)
                else:
                    self._postpone(showing.trial, "" if showing.event else "The stream had a gap during a trial.")
            if self._recorder.is_recording and time.monotonic() - self._heard_at > _LEASE_SECONDS:
                self._stop(f"The page was closed during a run. {_KEPT}")
        return None

    def mark(self, time: float, marker: str, is_trial: bool = False) -> None:
        if self.live:
            self.live.mark(time, marker, is_trial)

    def disconnect(self) -> None:
        with self._guard:
            if self.live:
                self.live.disconnect()
            elif self._recorder and self._recorder.is_recording:
                self._stop(f"The stream was lost. {_KEPT} Go on when it is back.")
            self._recorder = None

    def close(self) -> None:
        with self._guard:
            self._stop()
        self._reviews.shutdown(cancel_futures=True)
        if self.live:
            self.live.close()

    def start(self, page: str) -> None:
        """Begin a run, or go on after a pause. The page that asks last leads."""
        with self._guard, self._writing():
            recorder = self._stream()
            if not recorder.is_recording:
                if not (left := self._left()):
                    raise BrainzooError("The sitting has all of its trials.")
                seconds = 60 * self.schedule.minutes / self.schedule.n_runs
                recorder.start(seconds, self.options.channels is not None)
                self._run, self._is_fresh = left[0].run, True
            self._abandon()
            self._page, self._heard_at, self._is_running, self._fault = page, time.monotonic(), True, ""

    def pause(self) -> None:
        with self._guard:
            self._abandon()
            self._is_running = False

    def next_trial(self, page: str) -> dict[str, Any]:
        """A trial; or the seconds to `wait` before asking again; or nothing, where the run is over."""
        with self._guard:
            recorder = self._led_by(page)
            self._abandon()
            waiting = {each.trial.number for each in recorder.waiting}
            if left := [each for each in self._left() if each.run == self._run and each.number not in waiting]:
                self._showing, pause = Showing(left[0]), left[0].pause + _LEAD_IN[self.design.modality] * self._is_fresh
                self._is_fresh = False
                return {"number": left[0].number, "cue": left[0].cue, "pause": pause}
            # The last trial gets its pause too, in which it can still be given up.
            if waiting or (self._last and self.clock.now() < self._last.times[-1] + self.design.pause[0]):
                return {"wait": 0.1 * self.clock.speed}
            self._stop()
            return {}

    def drawn(self, page: str, number: int, step: str, moment: float, spoken: bool = False) -> None:
        with self._guard:
            recorder, showing = self._led_by(page), self._showing
            if not showing or (showing.trial.number, STEPS[len(showing.times)]) != (number, step):
                raise BrainzooError("That trial is over.")
            if not abs(moment - self.clock.now()) < _LEASE_SECONDS * self.clock.speed:
                raise BrainzooError("The page's clock is not the stream's. Go on to set it anew.")
            showing.times.append(moment)
            showing.spoken |= spoken
            if self._watcher:
                self._watcher(showing.trial.label, step, moment)
            if step == STEPS[-1]:
                errors = np.diff(showing.times) - (self.design.cue, self.design.delay, self.design.task)
                if np.abs(errors).max() > _STALL_SECONDS * self.clock.speed:
                    self._postpone(showing.trial, "The page stalled during a trial.")
                else:
                    recorder.waiting.append(showing)
                self._showing, self._last = None, showing

    def spoil(self) -> None:
        """The trial on the page, or else the one before it."""
        with self._guard, self._writing():
            showing = self._showing if self._showing and self._showing.times else self._last
            if showing is None or showing.spoilt:
                return
            showing.spoilt = True
            if showing.event:
                self._stream().write(showing, showing.event)
                self.kept.discard(showing.trial.number)
                self._postpone(showing.trial)

    def go_live(self) -> None:
        if self.live or not self.review.is_finished:
            return
        texts = {label.casefold(): text for label, text in self.design.texts.items()}
        session = Session(
            self.review.decoder(), Conversation(None, THRESHOLD, False), Script(texts or None), self.options
        )
        session.sources = self.sources
        with self._guard:
            if recorder := self._recorder:
                with session.working():
                    session.connect(with_dead_channels(recorder.like, recorder.recent.signal(SECONDS["eeg"])))
            self.live, self.known_channels = session, session.known_channels

    def state(self, page: str = "") -> dict[str, Any]:
        """All that the page shows. During a run it holds nothing about the signal or the trials to come."""
        with self._guard:
            recorder, left = self._recorder, self._left()
            self._heard_at = time.monotonic() if page == self._page else self._heard_at
            is_open = bool(recorder and recorder.is_recording)
            signal = (
                recorder.recent.signal(SECONDS[self.design.modality]) if recorder and not self._is_running else None
            )
        is_enough = (
            recorder
            and signal is not None
            and signal.shape[1] >= SECONDS[self.design.modality] * recorder.like.sfreq - 1
        )
        ended = "live" if self.live else "done" if self.review.is_finished else "finishing"
        return {
            "phase": "running" if self._is_running else "paused" if is_open else "ready" if left else ended,
            "leads": page == self._page,
            "fault": self._fault,
            "has_stream": recorder is not None,
            "quality": quality_of(recorder.like, signal) if is_enough else [],  # type: ignore[union-attr, arg-type]
            "run": self._run if is_open else left[0].run if left else self.schedule.n_runs,
            "n_runs": self.schedule.n_runs,
            "n_kept": len(self.kept),
            "n_trials": len(self.schedule.trials),
            "minutes": self.schedule.minutes * len(left) / len(self.schedule.trials),
            "design": self.design.plain() | {"labels": self.design.labels},
            "speed": self.clock.speed,
            "simulated": self.schedule.simulated,
            "reviewing": not self._reviewing.done(),
            "results": self.review.results,
            "sources": dict(self.sources),
            "notices": list(self.notices),
        }

    def _left(self) -> list[Trial]:
        left = (each for each in self.schedule.trials if each.number not in self.kept)
        return sorted(left, key=lambda each: (each.run, self._order[each.number]))

    def _stream(self) -> Recorder:
        if self._recorder is None:
            raise BrainzooError("No stream is running, so nothing can be recorded.")
        return self._recorder

    def _led_by(self, page: str) -> Recorder:
        if not self._is_running or page != self._page:
            raise BrainzooError(self._fault or "The run is paused, or another page leads it.")
        self._heard_at = time.monotonic()
        return self._stream()

    def _abandon(self) -> None:
        if self._showing and self._showing.times:
            self._postpone(self._showing.trial)
        self._showing = None

    def _postpone(self, trial: Trial, cause: str = "") -> None:
        """To any later place in its run, so that the person cannot know what comes next."""
        places = [self._order[each.number] for each in self._left() if each.run == trial.run and each != trial]
        rng = np.random.default_rng([self.design.seed, trial.number, len(self.kept)])
        self._order[trial.number] = rng.uniform(min(places, default=0), max(places, default=0) + 1)
        if cause:
            self.tell(f"{cause} It was not kept, and comes again.")

    def _stop(self, fault: str = "") -> None:
        self._abandon()
        self._is_running, self._last, self._fault = False, None, fault
        if self._recorder and self._recorder.is_recording:
            try:
                self._recorder.stop()
            except OSError as error:
                self._fault = _disk_fault(error)
            else:
                self._start_review()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._stop()
            self._fault = _disk_fault(error)
            raise _DiskError(self._fault) from error

    def _start_review(self) -> None:
        left = self._left()
        self._reviewing = self._reviews.submit(self._review, left[0].run - 1 if left else self.schedule.n_runs)

    def _review(self, n_whole: int) -> None:
        try:
            with self.working():
                self.review.catch_up(n_whole)
                if n_whole == self.schedule.n_runs:
                    self.review.finish()
        except Exception as error:  # the page must say so, and not wait for ever
            cause = str(error) if isinstance(error, BrainzooError | OSError) else f"{type(error).__name__}: {error}"
            self._fault = f"The trials could not be decoded. {cause} {_KEPT} The same command tries again."


class _DiskError(BrainzooError):
    pass


def _disk_fault(error: OSError) -> str:
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return f"The disk is full. {_KEPT} Make room, and go on." if is_full else f"Writing failed ({error}). {_KEPT}"
