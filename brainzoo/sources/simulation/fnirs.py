"""Raw fNIRS of imagined sentences, with the cap and timing of MindGPT (Zhang et al. 2024), written as SNIRF."""

import functools
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.signal import fftconvolve
from scipy.stats import gamma

from brainzoo.data.channels import INTENSITY
from brainzoo.preprocess.fnirs import absorption
from brainzoo.sources.formats.snirf_writing import Measurement, as_snirf
from brainzoo.sources.labelling.events import Events
from brainzoo.sources.simulation.design import REST, Design, boxcars, coloured_noise, rhythm
from brainzoo.sources.simulation.keywords import KEYWORD_SHARE, KEYWORDS, keywords_in

SFREQ = 5.9
WAVELENGTHS = (760.0, 850.0)
PERIODS = {"baseline": (-8.0, -3.0), "cue": (-3.0, 0.0), "task": (0.0, 145 / SFREQ)}
SUFFIX = "nirs.snirf"
MICROMOLAR = 1e-6
RESPONSE = 0.3 * MICROMOLAR  # HbO, for an effect of 1 and a pattern's unit

_TASK_SECONDS, _SPACING_SECONDS = 25.0, 50.0
_PATHLENGTH_FACTOR = 6
_HEAD_RADIUS, _SHORT_DISTANCE = 0.085, 0.008  # metres


@dataclass(frozen=True)
class Cap:
    sources: np.ndarray
    detectors: np.ndarray
    pairs: np.ndarray  # (pair, 2): a source's and a detector's place

    @property
    def distances(self) -> np.ndarray:
        return np.linalg.norm(self.sources[self.pairs[:, 0]] - self.detectors[self.pairs[:, 1]], axis=1)

    @property
    def is_long(self) -> np.ndarray:
        return self.distances > 0.01


@functools.cache
def make_cap(n_pairs: int) -> Cap:
    """48 sources and 47 detectors over the upper head. All 194 pairs are 8 short ones and 186 of 21 to 42 mm."""
    number = np.arange(87)
    height, turn = 1 - (number + 0.5) / 87, number * np.pi * (3 - np.sqrt(5))
    ring = np.sqrt(1 - height**2)
    points = _HEAD_RADIUS * np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])
    is_detector = (number % 2 == 1) & (number < 78)
    sources, hosts = points[~is_detector], np.arange(0, 48, 6)
    detectors = np.concatenate([points[is_detector], sources[hosts] + [_SHORT_DISTANCE, 0, 0]])

    distances = np.linalg.norm(sources[:, None] - detectors[:39], axis=-1)
    long = np.argwhere((distances >= 0.021) & (distances <= 0.042))
    n_short = max(1, round(8 * n_pairs / 194))
    short = np.column_stack([hosts, 39 + np.arange(8)])[:n_short]
    usual = long[np.sort(np.argsort(distances[long[:, 0], long[:, 1]], kind="stable")[:186])]
    return Cap(sources, detectors, np.concatenate([usual[: n_pairs - n_short], short]))


def activation(design: Design, subject: int, period: str) -> np.ndarray:
    """`(label, pair)`: the planted HbO response in mol/L. Rest and the short pairs have none."""
    cap = make_cap(design.pairs)
    pattern = design.patterns(subject, period, design.pairs).clip(min=0)
    pattern[np.array(design.labels) == REST] = 0
    return RESPONSE * design.effect(period) * pattern * cap.is_long


def write_run(path: Path, design: Design, subject: int, rng: np.random.Generator) -> None:
    cap, person = make_cap(design.pairs), np.random.default_rng([7, subject])
    events = design.schedule(rng, 30, _SPACING_SECONDS, _TASK_SECONDS, SFREQ)
    times = np.arange(round((events.onsets[-1] + _SPACING_SECONDS) * SFREQ)) / SFREQ

    response = _haemodynamic_response(peak=person.uniform(5, 7))
    brain = sum(
        activation(design, subject, period).T
        @ fftconvolve(boxcars(events, span, times, design.labels), response[None])[:, : len(times)]
        for period, span in {**PERIODS, "task": (0.0, _TASK_SECONDS)}.items()
    )
    if design.paradigm == "keywords":
        brain += _keyword_responses(design, subject, events, times, response)
        _write_sentences(path.with_name(path.name.replace(SUFFIX, "events.tsv")), events)
    brain += 0.15 * MICROMOLAR * cap.is_long[:, None] * coloured_noise(rng, design.pairs, len(times), 1)
    scalp = _scalp(cap, person, rng, times)
    haemoglobin = np.stack([brain + scalp, -0.3 * brain + 0.1 * scalp], axis=1)  # (pair, HbO and HbR, time)

    density = absorption(WAVELENGTHS) @ haemoglobin * (_PATHLENGTH_FACTOR * cap.distances[:, None, None])
    density += _motion(rng, design.pairs, times)[:, None]
    density += 0.01 * rng.standard_normal((design.pairs, 2, 1)) * np.linspace(-1, 1, len(times))  # drift
    density += 2e-4 * rng.standard_normal(density.shape)
    # The cap sits differently in each run.
    brightness = np.exp(-80 * cap.distances[:, None, None] + 0.3 * rng.standard_normal((design.pairs, 2, 1)))
    _write_snirf(path, (brightness * np.exp(-density)).reshape(-1, len(times)), cap, events, subject)


def _keyword_responses(
    design: Design, subject: int, events: Events, times: np.ndarray, response: np.ndarray
) -> np.ndarray:
    """`(pair, time)`: each half of the task adds the pattern of one keyword, in the sentence's order."""
    patterns = design.patterns(subject, "task", design.pairs, len(KEYWORDS))[len(design.labels) :].clip(min=0)
    patterns *= KEYWORD_SHARE * RESPONSE * design.effect("task") * make_cap(design.pairs).is_long
    words, half = np.array([keywords_in(text) for text in events.columns["text"]]), _TASK_SECONDS / 2
    active = sum(
        boxcars(replace(events, labels=words[:, at]), (at * half, (at + 1) * half), times, KEYWORDS) for at in (0, 1)
    )
    return patterns.T @ fftconvolve(active, response[None])[:, : len(times)]


def _write_sentences(path: Path, events: Events) -> None:
    columns = {"onset": events.onsets, "duration": events.durations, "trial_type": events.labels, **events.columns}
    rows = [columns, *zip(*columns.values(), strict=True)]
    path.write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))


def _haemodynamic_response(peak: float) -> np.ndarray:
    """SPM's two gamma densities, scaled so that a long task settles at 1."""
    times = np.arange(0, 32, 1 / SFREQ)
    shape = gamma.pdf(times, peak) - gamma.pdf(times, peak + 10) / 6
    return shape / shape.sum()


def _scalp(cap: Cap, person: np.random.Generator, rng: np.random.Generator, times: np.ndarray) -> np.ndarray:
    """Heartbeat, breathing, Mayer waves and slow changes, which every pair sees. A short one sees them most."""
    rhythms = {person.uniform(0.95, 1.3): 0.4, person.uniform(0.2, 0.3): 0.2, person.uniform(0.08, 0.11): 0.3}
    systemic = sum(size * rhythm(rng, frequency, times) for frequency, size in rhythms.items())
    systemic += 0.4 * coloured_noise(rng, 1, len(times), 1.5)[0]
    gains = person.uniform(0.6, 1.4, len(cap.pairs)) * np.where(cap.is_long, 1, 4)
    return MICROMOLAR * gains[:, None] * systemic


def _motion(rng: np.random.Generator, n_pairs: int, times: np.ndarray) -> np.ndarray:
    """About every three minutes some optodes slip: a spike, and a shift that stays."""
    motion = np.zeros((n_pairs, len(times)))
    for moment in rng.uniform(0, times[-1], rng.poisson(times[-1] / 180)):
        sizes = 0.02 * rng.standard_normal((n_pairs, 2)) * (rng.random((n_pairs, 1)) < 0.15)
        motion += sizes @ np.stack([np.exp(-np.abs(times - moment) / 0.5), 0.5 * (times > moment)])
    return motion


def _write_snirf(path: Path, intensity: np.ndarray, cap: Cap, events: Events, subject: int) -> None:
    tags = {"SubjectID": f"simulated-{subject:02}", "MeasurementDate": "2000-01-01", "MeasurementTime": "00:00:00Z"}
    measurements = [Measurement(one, other, INTENSITY, each) for one, other in cap.pairs + 1 for each in WAVELENGTHS]
    path.write_bytes(as_snirf(intensity, SFREQ, measurements, (cap.sources, cap.detectors), tags, True, events))
