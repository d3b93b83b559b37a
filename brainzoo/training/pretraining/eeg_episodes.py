"""Episodes: small calibrations, each with trials to test on. Pretraining on many tasks learns from these."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from brainzoo.common.errors import BrainzooError
from brainzoo.data.channels import names
from brainzoo.data.dataset import Dataset
from brainzoo.data.electrodes import directions_of
from brainzoo.models.base.shape import Shape
from brainzoo.models.classify.few_trial.evidence import Evidence, gather
from brainzoo.models.classify.few_trial.features import Features
from brainzoo.models.classify.few_trial.relevance import Relevance
from brainzoo.models.classify.few_trial.ridge import solve
from brainzoo.models.classify.few_trial.views import Views
from brainzoo.preprocess.montages import Montages
from brainzoo.preprocess.recipe import Recipe
from brainzoo.sources.simulation.eeg_tasks import simulate_states, simulate_study

_FEWEST_TRIALS, _MOST_TRIALS, _N_TESTED = 16, 130, 48
_MOST_CHANNELS = 24
_WINDOWS = (0.5, 1, 1.5, 2, 3, 4)  # seconds; a few, so that their transforms are made once
# Real trials are also played faster and slower, so that no frequency of these studies can be learnt by heart.
_SPEEDS = (0.85, 1, 1, 1.15)
_SLOPES = (0.4, 0.6, 0.9, 1.3, 1.8, 2.5, 3.5)
ATTEMPTS = 200
NOTHING_TO_LEARN = "Pretraining needs people with trials of two classes or more, to calibrate and to test on."


@dataclass(frozen=True)
class Person:
    """Their trials after the recipe, in the order of recording."""

    signal: np.ndarray
    labels: np.ndarray
    groups: np.ndarray
    names: np.ndarray
    sfreq: float
    start: float | None
    short: frozenset[str] = frozenset()  # the names of fNIRS channels that see only the scalp

    @classmethod
    def of(cls, data: Dataset, recipe: Recipe) -> "Person":
        cut, timing = recipe.cut(data)
        cut = cut.without_spoilt()
        trials = recipe.fit(cut, timing, Montages.of(cut))[1]
        channels = np.array(names(trials.channels))
        short = frozenset(channel.name for channel in trials.channels if channel.is_short)
        return cls(trials.stack(), trials.labels, trials.groups, channels, trials.sfreq, timing.start, short)


@dataclass(frozen=True)
class Episode:
    """Tables are in 16 bits, since a thousand episodes are kept."""

    evidence: Evidence
    tables: dict[str, Tensor]
    target: Tensor
    test_tables: dict[str, Tensor]
    test_target: Tensor


def draw_episode(
    sets: Sequence[Sequence[Person]], simulated: float, recipe: Recipe, seed: Sequence[int], states: float = 0
) -> Episode:
    """From a simulated study with the probability `simulated`, or else from any person of any set.

    states: the share of the simulated studies that are of lasting states.
    """
    rng = np.random.default_rng(seed)
    is_simulated = (drawn := rng.random()) < simulated
    for attempt in range(ATTEMPTS):
        n_trials = round(np.exp(rng.uniform(np.log(_FEWEST_TRIALS), np.log(_MOST_TRIALS))))
        if drawn < states * simulated:
            person = Person.of(simulate_states([*seed, attempt], n_trials + _N_TESTED + 12), recipe)
            rows, tested = split_person(person, n_trials, rng)
        elif is_simulated:
            person = Person.of(simulate_study([*seed, attempt], n_trials + _N_TESTED), recipe)
            rows, tested = np.split(np.arange(n_trials + _N_TESTED), [n_trials])
        else:
            people = sets[int(rng.integers(len(sets)))]
            person = _varied(people[int(rng.integers(len(people)))], rng)
            rows, tested = split_person(person, n_trials, rng)
        tested = tested[np.isin(person.labels[tested], person.labels[rows])]
        if len(set(person.labels[tested])) > 1:
            return _episode(person, rows, tested)
    raise BrainzooError(NOTHING_TO_LEARN)


def episode_loss(relevance: Relevance, episode: Episode) -> Tensor:
    """On its test trials, with the level and the best slope given: a real calibration finds those in folds."""
    tables = {name: table.float() for name, table in episode.tables.items()}
    weights, target = solve(tables, episode.target, relevance(episode.evidence)), episode.test_target
    parts = [episode.test_tables[name].flatten(1).float() @ each.flatten(1).T for name, each in weights.items()]
    scores, shares = torch.stack(parts).sum(dim=0), 1 / torch.bincount(target)[target]
    shares = shares / shares.sum()
    scores = scores - shares @ scores
    scores = scores / (shares @ scores.square().mean(dim=1) + 1e-12).sqrt()
    logs = (scores.new_tensor(_SLOPES)[:, None, None] * scores).log_softmax(dim=2)
    return (-logs[:, torch.arange(len(target)), target] @ shares).min() / math.sqrt(math.log(scores.shape[1]))


def _varied(person: Person, rng: np.random.Generator) -> Person:
    """With some of their classes and channels, a part of their window, and another speed."""
    classes, (_, n_channels, n_times) = np.unique(person.labels), person.signal.shape
    if len(classes) > 2 and rng.random() < 0.5:
        classes = rng.permutation(classes)[: rng.integers(2, len(classes) + 1)]
    channels, most = np.arange(n_channels), min(n_channels, _MOST_CHANNELS)
    if n_channels > most or rng.random() < 0.6:
        channels = np.sort(rng.permutation(n_channels)[: rng.integers(min(3, most), most + 1)])
    lengths = [length for each in _WINDOWS if n_times / 3 <= (length := round(each * person.sfreq)) <= n_times]
    length = int(rng.choice(lengths)) if lengths and rng.random() < 0.6 else n_times
    first, speed = rng.integers(n_times - length + 1), float(rng.choice(_SPEEDS))
    rows = np.isin(person.labels, classes)
    signal = person.signal[:, channels, first : first + length][rows]
    start = None if person.start is None else (person.start + first / person.sfreq) / speed
    return Person(signal, person.labels[rows], person.groups[rows], person.names[channels], person.sfreq * speed, start)


def split_person(person: Person, n_trials: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Mostly a stretch of consecutive trials, as in a real calibration. Other groups test, where there are any."""
    total = len(person.labels)
    n_trials = min(n_trials, 2 * total // 3)
    stretch = min(total, 5 * n_trials) if rng.random() < 0.3 else n_trials
    rows = rng.integers(total - stretch + 1) + np.sort(rng.permutation(stretch)[:n_trials])
    others = np.flatnonzero(~np.isin(person.groups, person.groups[rows]))
    return rows, rng.permutation(others)[:_N_TESTED]


@torch.no_grad()
def _episode(person: Person, rows: np.ndarray, tested: np.ndarray) -> Episode:
    signal, classes = torch.from_numpy(person.signal), np.unique(person.labels[rows])
    target, test_target = (torch.from_numpy(np.searchsorted(classes, person.labels[each])) for each in (rows, tested))
    features = Features(Shape(signal.shape[1], signal.shape[2], len(classes), person.sfreq))
    features.place(directions_of(person.names.tolist()))
    own = features.fit(signal[rows])
    views = Views(features, person.start)
    evidence = gather(views, own, target)
    tables, test_tables = (
        {name: table.half() for name, table in views.tables(each, evidence.directions).items()}
        for each in (own, features(signal[tested]))
    )
    return Episode(evidence, tables, target, test_tables, test_target)
