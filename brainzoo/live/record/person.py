"""A simulated person, who answers the page's cues. Nothing here says anything about real brains."""

import threading
import time
from collections import deque

import numpy as np
from scipy.signal import lfilter
from scipy.stats import gamma

from brainzoo.data.channels import EEG, INTENSITY, Channel
from brainzoo.data.dataset import REST
from brainzoo.data.recording import Recording
from brainzoo.live.receiver import Receiver
from brainzoo.live.record.design import Design
from brainzoo.preprocess.fnirs import absorption
from brainzoo.sources.formats.optodes import optical_channel
from brainzoo.sources.simulation.fnirs import MICROMOLAR, WAVELENGTHS, make_cap

_ELECTRODES = ("Fz", "F7", "F8", "T7", "C3", "Cz", "C4", "T8", "P3", "P4", "O1", "O2")
_HUMMING = "T8"  # so that the page has a poor electrode to show
_N_PAIRS, _PATHLENGTH_FACTOR = 16, 6
_TICK_SECONDS, _LAG_SECONDS = 0.05, 0.3  # it lags, so that it has heard of a cue before it answers


class Person:
    """effects: how strongly the signal depends on the class, during the `cue` and during the `task`."""

    def __init__(self, design: Design, effects: dict[str, float] | None = None) -> None:
        self.design, self.effects, self._rng = design, effects or {"task": 1.0}, np.random.default_rng(design.seed)
        self.optodes: dict[str, np.ndarray] = {}
        channels, self._cap = tuple(Channel(name, EEG, "V") for name in _ELECTRODES), make_cap(_N_PAIRS)
        if design.modality == "fnirs":
            ends = self._cap.sources, self._cap.detectors
            pairs = (self._cap.pairs + 1).tolist()
            channels = tuple(
                optical_channel(one, other, INTENSITY, each, ends) for one, other in pairs for each in WAVELENGTHS
            )
            self.optodes = {
                f"{letter}{at + 1}": each for letter, own in zip("SD", ends, strict=True) for at, each in enumerate(own)
            }
        sfreq, n_sites = (250.0, len(channels)) if design.modality == "eeg" else (8.0, _N_PAIRS)
        self.like = Recording(
            np.zeros((len(channels), 0)), channels, sfreq, onsets=np.zeros(0), is_raw=True, name="simulated"
        )
        self._patterns = np.random.default_rng(1).standard_normal((len(design.labels), n_sites))
        self._patterns[np.array(design.labels) == REST] = 0
        self._responses: deque[tuple[int, float, float, float]] = deque(maxlen=8)
        self._memory = np.zeros((n_sites, 1))

    def watch(self, label: str, step: str, moment: float) -> None:
        if effect := self.effects.get(step):
            self._responses.append((self.design.labels.index(label), moment, getattr(self.design, step), effect))

    def signal(self, times: np.ndarray) -> np.ndarray:
        """For the samples that follow those of the last call."""
        white = self._rng.standard_normal((len(self._memory), len(times)))
        noise, self._memory = lfilter([0.3], [1, -0.95], white, zi=self._memory)
        return self._eeg(times, noise) if self.design.modality == "eeg" else self._light(times, noise)

    def _eeg(self, times: np.ndarray, noise: np.ndarray) -> np.ndarray:
        hum = np.array([[40.0 if name == _HUMMING else 3.0] for name in _ELECTRODES])
        microvolts = 12 * noise + hum * np.sin(2 * np.pi * 50 * times)
        for number, start, seconds, effect in list(self._responses):
            rhythm = np.sin(2 * np.pi * (10 + 3 * (number % 6)) * times) * (times >= start) * (times < start + seconds)
            microvolts += 2.5 * effect * np.outer(self._patterns[number], rhythm)
        return 1e-6 * microvolts

    def _light(self, times: np.ndarray, noise: np.ndarray) -> np.ndarray:
        cap, brain = self._cap, 0.15 * noise
        for number, start, seconds, effect in list(self._responses):
            course = gamma.cdf(times - start, 6) - gamma.cdf(times - start - seconds, 6)
            brain += 0.4 * effect * np.outer(self._patterns[number].clip(min=0), course)
        brain, pulse = brain * cap.is_long[:, None], 0.4 * np.sin(2 * np.pi * 1.1 * times)
        haemoglobin = MICROMOLAR * np.stack([brain + pulse, -0.3 * brain + 0.1 * pulse], axis=1)
        density = absorption(WAVELENGTHS) @ haemoglobin * (_PATHLENGTH_FACTOR * cap.distances[:, None, None])
        density += 1e-4 * self._rng.standard_normal(density.shape)
        return np.exp(-80 * cap.distances[:, None, None] - density).reshape(-1, len(times))


class PersonSource:
    """Its clock runs `speed` times as fast. Once the page is live, the person thinks of one class after another."""

    is_simulated = True

    def __init__(self, person: Person, speed: float = 1.0) -> None:
        self.person, self.speed, self._began = person, speed, time.perf_counter()

    def now(self) -> float:
        return self.speed * (time.perf_counter() - self._began)

    def run(self, session: Receiver, stop: threading.Event) -> None:
        person, design, rng = self.person, self.person.design, np.random.default_rng(0)
        session.connect(person.like, person.optodes)
        session.report("stream", "Receiving a simulated person.")
        sent, next_trial = int(self.now() * person.like.sfreq), 0.0
        while not stop.wait(_TICK_SECONDS):
            if getattr(session, "live", None) and (now := self.now()) > next_trial:
                person.watch(label := str(rng.choice(design.labels)), "task", now + design.pause[0])
                session.mark(now + design.pause[0], label, is_trial=True)
                next_trial = now + design.task + sum(design.pause)
            due = int((self.now() - _LAG_SECONDS * self.speed) * person.like.sfreq)
            if due > sent:
                stamps, sent = np.arange(sent, due) / person.like.sfreq, due
                session.push(person.signal(stamps), stamps, person.like.name)
        session.disconnect()
