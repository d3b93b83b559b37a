"""Decoding a stream without cues: when the next window is due, and whether it leads to an answer."""

from collections.abc import Mapping

import numpy as np

from brainzoo.data.dataset import REST
from brainzoo.inference.sliding import detector_for
from brainzoo.live.follower import Follower
from brainzoo.live.interpreter import Reading, Script
from brainzoo.training.fitted import Fitted

_MOST_SHOWN = 8


class Cueless:
    """It gives on a stream the answers that `slide` gives on its recording, where the recipe is causal."""

    def __init__(self, fitted: Fitted, script: Script, step: float, threshold: float, has_gate: bool) -> None:
        self.fitted, self.script, self.step, self.threshold = fitted, script, step, threshold
        self.labels = tuple(dict.fromkeys([*fitted.labels, *[REST] * has_gate]))
        self.restart()

    def restart(self) -> None:
        self.detector = detector_for(self.fitted, self.labels, self.step, self.threshold)
        self._first: float | None = None
        self._count = 0

    def mark_due(self, follower: Follower, stamps: np.ndarray) -> None:
        """Before `follower` gets the samples with these stamps. After a gap, the windows start anew."""
        if self._first is None or follower.now is None or stamps[0] - follower.now > follower.seconds:
            self.restart()
            self._first = float(stamps[0])
        while (start := self._first + self._count * self.step) + follower.seconds <= stamps[
            -1
        ] + 2 / follower.like.sfreq:
            follower.mark(start - follower.start, "")
            self._count += 1

    def read(self, probabilities: Mapping[str, float], at_rest: float | None) -> Reading | None:
        """at_rest: a gate's probability of rest."""
        own = np.array([probabilities.get(label, 0) for label in self.labels])
        if at_rest is not None:
            own = (1 - at_rest) * own + at_rest * (np.array(self.labels) == REST)
        if (best := self.detector.follow(own)) is None:
            return None
        smoothed, label = self.detector.smoothed, self.labels[best]
        shown = {self.labels[at]: float(smoothed[at]) for at in np.argsort(-smoothed, kind="stable")[:_MOST_SHOWN]}
        gate = None if at_rest is None else 1 - at_rest
        return Reading(self.script.sentence(label), label, shown[label], shown, gate=gate)
