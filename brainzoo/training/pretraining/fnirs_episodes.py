"""Episodes for pretraining `haemo`: real people's trials, on a part of their cap and of their window."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from brainzoo.common.errors import BrainzooError
from brainzoo.data.dataset import REST
from brainzoo.models.base.shape import Shape
from brainzoo.models.classify.haemo.features import Described, Features
from brainzoo.models.classify.haemo.person import Trials, solve
from brainzoo.models.classify.haemo.prior import Prior
from brainzoo.models.layers.pairs import Pairs
from brainzoo.training.pretraining.eeg_episodes import ATTEMPTS, NOTHING_TO_LEARN, Person, split_person

_FEWEST_TRIALS, _MOST_TRIALS, _MOST_PAIRS = 12, 110, 24
_SLOPES = (1.0, 1.5, 2.2, 3.3, 5.0, 7.5)
# Towards the untrained model. With so few studies to learn from, a weaker pull learns their quirks.
_PULL, _DECAY = 0.02, 0.003


@dataclass(frozen=True)
class Episode:
    described: Described  # the calibration trials, and then those to test on
    target: Tensor
    groups: Tensor  # of the calibration trials
    rest: int | None
    names_rest: bool  # users' labels do not always tell which class is rest


def draw_episode(sets: Sequence[Sequence[Person]], seed: Sequence[int]) -> Episode:
    rng = np.random.default_rng(seed)
    for _ in range(ATTEMPTS):
        people = sets[int(rng.integers(len(sets)))]
        person = _varied(people[int(rng.integers(len(people)))], rng)
        n_trials = round(np.exp(rng.uniform(np.log(_FEWEST_TRIALS), np.log(_MOST_TRIALS))))
        rows, tested = split_person(person, n_trials, rng)
        tested = tested[np.isin(person.labels[tested], person.labels[rows])]
        if len(set(person.labels[tested])) > 1:
            return _episode(person, rows, tested, names_rest=rng.random() < 0.5)
    raise BrainzooError(NOTHING_TO_LEARN)


def episode_loss(prior: Prior, episode: Episode) -> Tensor:
    """Of the calibrated decoder on the test trials, and of the activation alone at telling a task from rest."""
    described, n_trials = episode.described, len(episode.groups)
    features, target = prior(described), episode.target[n_trials:]
    trials = Trials(
        features[:n_trials],
        episode.target[:n_trials],
        episode.groups,
        int(episode.target.max()) + 1,
        described.cap,
        episode.rest if episode.names_rest else None,
    )
    shares = 1 / torch.bincount(target)[target]
    shares = shares / shares.sum()
    scores = solve(prior, trials)(features[n_trials:])
    scores = scores / (2 * (shares @ scores.square().mean(dim=1) + 1e-12).sqrt())
    # A real calibration finds the slope in folds, so the best is given here.
    logs = (scores.new_tensor(_SLOPES)[:, None, None] * scores / 2).log_softmax(dim=2)
    loss = (-logs[:, torch.arange(len(target)), target] @ shares).min()
    loss = loss + _PULL * sum(
        each.square().sum() for each in (prior.response, prior.trust, prior.changes, prior.rest[0])
    )
    loss = loss + _DECAY * sum(each.square().sum() for each in prior.pair.parameters())
    if episode.rest is None:
        return loss
    is_task = (target != episode.rest).float()
    return loss + shares @ functional.binary_cross_entropy_with_logits(
        features[n_trials:, -1], is_task, reduction="none"
    )


def _shape_of(person: Person) -> Shape:
    (_, n_channels, n_times), names = person.signal.shape, tuple(person.names.tolist())
    short = tuple(at for at, name in enumerate(names) if name in person.short)
    return Shape(n_channels, n_times, 0, person.sfreq, names, short_channels=short)


def _varied(person: Person, rng: np.random.Generator) -> Person:
    places, n_times = Pairs(_shape_of(person)).places.numpy(), person.signal.shape[2]
    most = min(len(places), _MOST_PAIRS)
    count = most if rng.random() < 0.5 else rng.integers(min(2, most), most + 1)
    channels = places[np.sort(rng.permutation(len(places))[:count])].ravel()
    channels = channels[channels < len(person.names)]
    length = n_times if rng.random() < 0.5 else rng.integers((n_times + 1) // 2, n_times + 1)
    first = rng.integers(n_times - length + 1)
    return replace(person, signal=person.signal[:, channels, first : first + length], names=person.names[channels])


@torch.no_grad()
def _episode(person: Person, rows: np.ndarray, tested: np.ndarray, names_rest: bool) -> Episode:
    features, both = Features(_shape_of(person)), np.concatenate([rows, tested])
    features.fit(torch.from_numpy(person.signal[rows]))
    classes, target = np.unique(person.labels[both], return_inverse=True)
    rest = next((at for at, label in enumerate(classes) if label.casefold() == REST), None)
    described = features(torch.from_numpy(person.signal[both]))
    return Episode(described, torch.from_numpy(target), torch.from_numpy(person.groups[rows]), rest, names_rest)
