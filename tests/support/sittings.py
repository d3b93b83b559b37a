"""A sitting without a browser or a wait: a simulated person, a page's requests, and a clock that the test turns."""

import threading
import time

import numpy as np

from brainzoo.live.record.design import Design
from brainzoo.live.record.folder import SittingFolder
from brainzoo.live.record.person import Person
from brainzoo.live.record.schedule import Schedule
from brainzoo.live.record.sitting import Sitting

QUICK = {"cue": 0.3, "delay": 0.3, "task": 0.6, "pause": [0.25, 0.35]}


def schedule(preset="words", subject="01", session="1", **changes):
    return Schedule.draw(Design.resolve(preset, {"trials": 12} | changes), subject, session, simulated=True)


class Rig:
    speed = 1.0

    def __init__(self, root, drawn=None, effects=None, person=None, options=None):
        root.mkdir(exist_ok=True)
        self.schedule = drawn or schedule()
        self.design, self.sent, self.shown = self.schedule.design, 0, []
        self.person = person or Person(self.design, effects)
        self.sitting = Sitting(SittingFolder(root, self.schedule), self, options, self.person.watch)
        self.sitting.connect(self.person.like, self.person.optodes)
        self.wait(1)

    def now(self):
        return 1000 + self.sent / self.person.like.sfreq

    def wait(self, seconds, lost=False):
        sfreq = self.person.like.sfreq
        stamps = 1000 + (self.sent + np.arange(round(seconds * sfreq))) / sfreq
        self.sent += len(stamps)
        if not lost and len(stamps):
            self.sitting.push(self.person.signal(stamps), stamps, "rig")

    def trial(self, until="end", during=lambda: None):
        """False once the run is over."""
        while "wait" in (asked := self.sitting.next_trial("page")):
            self.wait(0.5)
        if asked:
            self.wait(asked["pause"])
            for step in ("cue", "delay", "task", "end"):
                self.sitting.drawn("page", asked["number"], step, self.now())
                if step == "task":
                    self.shown.append(asked["cue"])
                    during()
                self.wait(getattr(self.design, step, 0.375))
                if step == until:
                    break
        return bool(asked)

    def run(self):
        self.sitting.start("page")
        while self.trial():
            pass

    def finish(self):
        while self.sitting.state()["phase"] in ("ready", "paused", "running"):
            self.run()
        self.sitting._reviewing.result()
        return self.sitting.review.results


class Outlet:
    """A headset on Lab Streaming Layer, in real time. `signal` gives microvolts for times on LSL's clock."""

    def __init__(self, names, sfreq, signal, lag=0.1):
        from mne_lsl import lsl

        self.clock, self.stop = lsl.local_clock, threading.Event()
        info = lsl.StreamInfo("headset", "EEG", len(names), sfreq, "float32", "")
        info.set_channel_names(names)
        info.set_channel_units("microvolts")
        self.thread = threading.Thread(
            target=self._send, args=(lsl.StreamOutlet(info), sfreq, signal, lag), daemon=True
        )

    def __enter__(self):
        self.thread.start()
        return self

    def __exit__(self, *_):
        self.stop.set()
        self.thread.join()

    def _send(self, outlet, sfreq, signal, lag):
        began, sent = self.clock(), 0
        while not self.stop.is_set():
            time.sleep(0.03)
            if (due := int((self.clock() - began - lag) * sfreq)) > sent + 1:
                stamps, sent = began + np.arange(sent, due) / sfreq, due
                outlet.push_chunk(np.ascontiguousarray(signal(stamps).T, np.float32), stamps)
