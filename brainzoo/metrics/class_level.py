"""How far a decoder's scores have moved as a whole, found without labels and one trial at a time.

A decoder that favours one class looks much like a person who means one class. So a bank of Kalman filters follows
both accounts, for several guesses at how well the classes are apart, and each is believed as far as it predicts.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from brainzoo.common.errors import BrainzooError

MOST_CLASSES = 40  # with more, a session has too few trials of each
_SPREADS = np.array([0.3, 0.5, 0.72, 1, 1.4, 2, 3.2])  # of a session's scores, against the usual
_SEPARATIONS = np.array([0.4, 0.8, 1.3, 2, 3, 4.5, 7, 12])  # of two classes, in SDs of the noise
_SHIFTS = {0.25: 0.55, 0.9: 0.37, 5.0: 0.08}  # their sizes in SDs of the noise, and how likely each is
_STARTS_WITH_A_RUN, _SWITCH = 0.6, 0.01
DRIFT = 0.01  # of the shift from one trial to the next, in SDs of the noise
_TAILS = 8.0  # degrees of freedom of the noise
_HALF_TRUSTED = 10  # trials; the first few often share one state of mind
_MOST_SCORES = 600


@dataclass(frozen=True)
class UsualScores:
    """A score is a class's log probability, less the mean over the classes."""

    centre: np.ndarray  # (class,)
    shares: np.ndarray  # (class,): of the training trials
    places: np.ndarray  # (class, class): the direction in which each class's scores lie from the centre
    spread: np.ndarray
    separation: np.ndarray  # 0 where no trial was held out
    floor: np.ndarray  # what stands in for a probability of 0

    @classmethod
    def unknown(cls, n_classes: int) -> "UsualScores":
        shares = np.full(n_classes, 1 / n_classes)
        return cls(np.zeros(n_classes), shares, np.eye(n_classes) - shares, *map(np.array, (1.0, 0.0, 1e-3)))

    @classmethod
    def of(cls, probabilities: np.ndarray, targets: np.ndarray | None, are_held_out: bool) -> "UsualScores":
        """targets: None where the decoder met these trials without their labels."""
        n_trials, n_classes = probabilities.shape
        floor = np.array(np.clip(probabilities[probabilities > 0].min() / 2, 1e-15, 0.05))
        usual = replace(cls.unknown(n_classes), floor=floor)
        scores = usual.scores(probabilities)
        centre = scores.mean(axis=0)
        spread = np.sqrt(np.square(scores - centre).sum() / n_trials / (n_classes - 1)).clip(min=1e-6)
        counts = np.bincount(probabilities.argmax(axis=1) if targets is None else targets, minlength=n_classes) + 1
        shares = counts / counts.sum()
        usual = replace(usual, centre=centre, shares=shares, places=np.eye(n_classes) - shares, spread=spread)
        if targets is not None and are_held_out:
            usual = _with_classes(usual, scores - centre, targets)
        # Real scores are lopsided, so the centre is where the filters themselves put it.
        shuffled = probabilities[np.random.default_rng(0).permutation(n_trials)]
        return replace(usual, centre=centre + Level(usual, drift=0, has_runs=False).after(shuffled))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], n_classes: int) -> "UsualScores":
        shapes = dict(
            zip((each.name for each in fields(cls)), [(n_classes,)] * 2 + [(n_classes,) * 2] + [()] * 3, strict=True)
        )
        is_whole = {name: each.shape for name, each in arrays.items()} == shapes
        if not (is_whole and all(np.isfinite(each).all() for each in arrays.values())):
            raise BrainzooError("what it remembers of its scores does not fit its labels. Its config was edited.")
        return cls(**arrays)

    def scores(self, probabilities: np.ndarray) -> np.ndarray:
        logs = np.log(np.where(probabilities > 0, probabilities, self.floor).clip(min=1e-15))
        return logs - logs.mean(axis=-1, keepdims=True)


def _with_classes(usual: UsualScores, scores: np.ndarray, targets: np.ndarray) -> UsualScores:
    """Some classes lie nearer to each other than others do, as far as so many trials can show that."""
    even, is_of_class = usual.places[targets], np.eye(scores.shape[1])[targets]
    height = (scores * even).sum() / np.square(even).sum()
    if height <= 0:
        return replace(usual, separation=np.array(_SEPARATIONS[1]))
    places = usual.places + is_of_class.T @ (scores / height - even) / (is_of_class.sum(axis=0)[:, None] + len(even.T))
    noise = np.sqrt(np.square(scores - height * places[targets]).sum() / len(scores) / (scores.shape[1] - 1))
    return replace(
        usual, places=places, separation=np.clip(2**0.5 * height / max(noise, 1e-12), *_SEPARATIONS[[1, -1]])
    )


class Level:
    """Its arrays are `(guess, account)`. The first account is that the classes mix, and the rest are runs of each."""

    def __init__(self, usual: UsualScores, drift: float = DRIFT, has_runs: bool = True) -> None:
        self.usual, self._drift, n_classes = usual, drift, len(usual.shares)
        spreads, separations, shifts = (each.ravel() for each in np.meshgrid(_SPREADS, _SEPARATIONS, list(_SHIFTS)))
        between = separations**2 / 2 * (usual.shares @ np.square(usual.places).sum(axis=1)) / (n_classes - 1)
        self._noise = (spreads**2 / (1 + between))[:, None]
        self._heights = separations[:, None] * np.sqrt(self._noise / 2)
        expected, doubt = (float(usual.separation), 0.4) if usual.separation else (1.8, 0.9)
        prior = np.exp(-0.5 * (np.log(separations / expected) / doubt) ** 2) + 0.03
        prior /= (1 + (np.log(spreads) / 0.35) ** 2) ** 2
        prior *= [_SHIFTS[each] for each in shifts]
        runs, self._switch = _STARTS_WITH_A_RUN * has_runs, _SWITCH * has_runs
        self._accounts = np.r_[1 - runs, runs * usual.shares]
        self._beliefs = np.outer(prior / prior.sum(), self._accounts) + 1e-300
        self._count = 0
        self._shifts = np.zeros((*self._beliefs.shape, n_classes))
        self._variances = np.tile(shifts[:, None] ** 2 * self._noise, n_classes + 1)

    @property
    def shift(self) -> np.ndarray:
        """`(class,)`: what to take from the log probabilities."""
        trust = self._count**2 / (self._count**2 + _HALF_TRUSTED**2)
        return trust * self.usual.spread * np.tensordot(self._beliefs, self._shifts, 2)

    @property
    def is_in_a_run(self) -> bool:
        return bool(self._beliefs[:, 0].sum() < 0.5)

    def after(self, probabilities: np.ndarray) -> np.ndarray:
        """The shift, once it has seen these trials."""
        for each in probabilities[:: -(-len(probabilities) // _MOST_SCORES)]:
            self.see(each)
        return self.shift

    def see(self, probabilities: np.ndarray) -> None:
        self._let_time_pass()
        self._count += 1
        scores = (self.usual.scores(probabilities) - self.usual.centre) / self.usual.spread
        free, expected = len(scores) - 1, self._heights[..., None] * self.usual.places
        # Each class under the first account, and then each run.
        errors = scores - np.concatenate([expected + self._shifts[:, :1], expected + self._shifts[:, 1:]], axis=1)
        doubts = np.concatenate([np.repeat(self._variances[:, :1], free + 1, axis=1), self._variances[:, 1:]], axis=1)
        totals = doubts + self._noise
        surprise = 1 + np.einsum("gak,gak->ga", errors, errors) / totals / (_TAILS - 2)
        logs = -0.5 * (free * np.log(totals) + (_TAILS + free) * np.log(surprise))
        likelihoods = np.exp(logs - logs.max()) + 1e-100
        gains = doubts / (doubts + self._noise * surprise * (_TAILS - 2) / (_TAILS + free))
        steps, left = gains[..., None] * errors, doubts * (1 - gains)

        classes, runs = slice(free + 1), slice(free + 1, None)
        weights = likelihoods[:, classes] * self.usual.shares
        self._beliefs *= np.column_stack([weights.sum(axis=1), likelihoods[:, runs]])
        self._beliefs = self._beliefs / self._beliefs.sum() + 1e-150
        step, variance = _blend(weights, steps[:, classes], left[:, classes])
        self._shifts += np.concatenate([step, steps[:, runs]], axis=1)
        self._variances = np.concatenate([variance, left[:, runs]], axis=1)

    def _let_time_pass(self) -> None:
        """At any trial a run may begin or end, and it then takes over what is known of the shift."""
        shift, variance = _blend(self._beliefs, self._shifts, self._variances)
        arriving = self._switch * self._beliefs.sum(axis=1, keepdims=True) * self._accounts
        self._beliefs = (1 - self._switch) * self._beliefs + arriving
        share, gaps = arriving / self._beliefs, shift - self._shifts
        self._shifts += share[..., None] * gaps
        apart = np.einsum("gak,gak->ga", gaps, gaps) / (gaps.shape[-1] - 1)
        self._variances += share * (variance - self._variances + (1 - share) * apart) + self._drift**2 * self._noise


def _blend(weights: np.ndarray, means: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of a mixture along the second axis, which is kept."""
    weights = weights / weights.sum(axis=1, keepdims=True)
    mean = weights[:, None] @ means
    apart = np.einsum("gak,gak->ga", means - mean, means - mean) / (means.shape[-1] - 1)
    return mean, (weights * (variances + apart)).sum(axis=1, keepdims=True)
