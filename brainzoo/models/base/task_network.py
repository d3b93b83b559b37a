"""The base class of networks that know one task of two classes, in a form that fits any cap, rate and window."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from brainzoo.common.errors import CannotSeeError
from brainzoo.data.folds import inner_folds
from brainzoo.metrics.balance import are_unequal
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.network import Network
from brainzoo.models.base.shape import Shape
from brainzoo.models.layers.level import Expectation, Level, find_level
from brainzoo.models.layers.prior_ridge import Trust, plain_ridge, ridge_from
from brainzoo.models.layers.slopes import slopes, standardise

# No step looks past a trial's end. None clips either, or a large eye movement would change the rhythms beneath it.
EEG_RECIPE = [
    {"name": "bandpass", "low": 0.5, "order": 2, "causal": True, "raw_only": True},
    {"name": "resample", "sfreq": 128, "at_most": True, "per_trial": True},
    {"name": "robust_scale", "by": "type"},
]
Lesson = Mapping[str, Tensor]  # what one person's labelled trials show

_N_FOLDS = 5
_SURE = 2.5  # standard errors, before labels of unknown meaning are taken to be the task's
_FEWEST_TO_TELL = 16
_IMAGINED_TRIALS = 3.0  # the say of the usual separation beside a person's own


class TaskNetwork(Network):
    """Its `knowledge` is pretrained. All else is solved for each person, with their labels or without.

    A subclass defines `describe`, `measure`, `expected`, `lesson` and `know`. Without knowledge, or for classes that
    are not its task's, it is ridge regression on its features.
    """

    modality: ClassVar[str]
    window: ClassVar[float]  # the seconds from the event that it takes, where the data names none
    fewest_trials: ClassVar[int] = 8
    enough_trials: ClassVar[int] = 40  # more add little
    usual: ClassVar[Expectation] = Expectation(share=0.5, separation=1.0)
    trust: ClassVar[Trust] = Trust(own=0.3, gain=0.45)
    drift: ClassVar[float] = 0.4  # how far a person's midpoint moves within a day, in SDs of the noise
    starts_in_closed_form, can_regress = True, False
    assumption = ""  # what `measure` had to take for granted, for the user to hear
    why_not_known = "Neither the labels' names nor these trials say that this is its task."

    centre: Tensor
    contrast: Tensor  # (feature,): it scores the task's second class above its first
    level: Tensor  # the fields of a `Level`
    positive: Tensor  # the output that is that second class, or -1 where the knowledge is not in use
    n_settled: Tensor

    def __init__(self, shape: Shape, size: int, knowledge: Mapping[str, Tensor]) -> None:
        super().__init__()
        self.shape, self.knowledge = shape, nn.Module()
        for name, start in knowledge.items():
            self.knowledge.register_buffer(name, start)
        self.head: nn.Linear = nn.Linear(size, max(1, shape.n_outputs))
        for parameter in self.head.parameters():
            nn.init.zeros_(parameter)
        starts = {"centre": torch.zeros(size), "contrast": torch.zeros(size), "level": torch.ones(3)}
        for name, start in (starts | {"positive": torch.tensor(-1), "n_settled": torch.tensor(0)}).items():
            self.register_buffer(name, start)

    def describe(self, signal: Tensor) -> Tensor:
        """`(trial, feature)`, before centring."""
        raise NotImplementedError

    def measure(self, signal: Tensor, for_task: bool) -> None:
        """Adapt `describe` to a person's trials. For the task, raise `CannotSeeError` if they cannot show it."""
        raise NotImplementedError

    def expected(self, features: Tensor) -> Tensor:
        """The contrast that the knowledge gives for the person who was measured."""
        raise NotImplementedError

    def lesson(self, signal: Tensor, is_positive: Tensor) -> Lesson:
        """What one person's trials show, in the terms of the knowledge."""
        raise NotImplementedError

    def know(self, studies: Sequence[Sequence[Lesson]]) -> None:
        """Set the knowledge from each study's people."""
        raise NotImplementedError

    def taught(self, trials: Batch, features: Tensor, expected: Tensor, rows: Tensor) -> Tensor:
        """The contrast, given the labels of `rows`. The positive class is 1."""
        return ridge_from(expected, features[rows], trials.target[rows], self.trust)

    def known(self, name: str) -> Tensor:
        return self.knowledge.get_buffer(name)

    @property
    def has_knowledge(self) -> bool:
        return any(bool(each.any()) for each in self.knowledge.buffers())

    @property
    def uses_knowledge(self) -> bool:  # type: ignore[override]
        return bool(self.positive >= 0)

    def forward_features(self, signal: Tensor) -> Tensor:
        return self.describe(signal) - self.centre

    def prepare(self, trials: Batch) -> None:
        self._learn_anew(trials)

    def inherit(self, pretrained: Any, calibration: Batch, same_labels: bool) -> list[nn.Parameter]:
        """With `same_labels`, `positive` is that of `pretrained`. Otherwise the trials must say which class it is."""
        self.knowledge.load_state_dict(pretrained.knowledge.state_dict())
        positive = int(pretrained.positive) if same_labels else -1
        try:
            self.knows_task = self.has_knowledge and self._learn_task(calibration, positive)
        except CannotSeeError as error:
            self.knows_task, self.why_not_known = False, str(error)
        if not self.knows_task:
            self._learn_anew(calibration)
        return []

    def settle_on(self, signal: Tensor) -> None:
        """Meet a new person. It is given no labels."""
        features = self._measured(signal, for_task=True)
        self.positive.fill_(1)
        self.n_settled.fill_(len(signal))
        contrast = self.expected(features)
        self._keep(contrast, find_level(features @ contrast, self._expectation_for(contrast)))

    def follow(self, signal: Tensor) -> None:
        """Adapt a person's decoder to more of their trials, without labels. By default only its midpoint moves."""
        self._find_level_anew(self._features_of(signal), self.contrast, float(self.level[0]))

    def suspected_class(self, features: Tensor, target: Tensor) -> int:
        """Which of two classes the expected score takes for the positive one, or -1 if it cannot tell."""
        ranks = (features @ self.expected(features)).argsort().argsort().double()
        correlation = float(torch.corrcoef(torch.stack([ranks, target.double()]))[0, 1])
        # Trials in a row share their noise, so each block of one class counts as two at most.
        n_independent = min(len(target), 2 + 2 * int((target[1:] != target[:-1]).sum()))
        is_sure = n_independent >= _FEWEST_TO_TELL and abs(correlation) * math.sqrt(n_independent - 1) >= _SURE
        return int(correlation > 0) if is_sure else -1

    def _expectation_for(self, contrast: Tensor) -> Expectation:
        return self.usual

    def _threshold(self, contrast: Tensor, level: Level) -> float:
        return level.midpoint

    def _features_of(self, signal: Tensor) -> Tensor:
        trials = Batch(signal, torch.zeros(len(signal)), torch.zeros(len(signal)))
        return torch.cat([self.forward_features(chunk.signal) for chunk in trials.chunks()])

    def _measured(self, signal: Tensor, for_task: bool) -> Tensor:
        if for_task and not live_channels(signal).any():
            raise CannotSeeError("Every channel is flat.")
        self.measure(signal, for_task)
        self.centre.zero_()
        features = self._features_of(signal)
        self.centre.copy_(features.mean(dim=0))
        return features - self.centre

    def _find_level_anew(self, features: Tensor, contrast: Tensor, anchor: float) -> None:
        doubt = math.hypot(self.drift, float(self.n_settled) ** -0.5)
        expected = Expectation(self.usual.share, max(0.3, float(self.level[2])), anchor, doubt, unmoored=0.001)
        self._keep(contrast, find_level(features @ contrast, expected))

    def _keep(self, contrast: Tensor, level: Level) -> None:
        self.contrast.copy_(contrast)
        self.level.copy_(torch.tensor([level.midpoint, level.noise, level.separation]))
        halves = self._halves() * level.slope
        self.head.weight.copy_(halves[:, None] * contrast)
        self.head.bias.copy_(-halves * self._threshold(contrast, level))

    def _halves(self) -> Tensor:
        return (torch.arange(2) == self.positive).float() - 0.5

    def _learn_task(self, trials: Batch, positive: int) -> bool:
        n_present = len(trials.target.unique())
        if self.shape.n_outputs != 2 or (positive < 0 and n_present < 2):
            self.why_not_known = "It knows a task of two classes."
            return False
        features = self._measured(trials.signal, for_task=True)
        positive = positive if positive >= 0 else self.suspected_class(features, trials.target)
        if positive < 0:
            return False
        self.positive.fill_(positive)
        self.n_settled.fill_(len(trials))
        is_positive, expected = trials.target == positive, self.expected(features)
        numbered = replace(trials, target=is_positive.long())

        def contrast_of(rows: Tensor) -> Tensor:
            return self.taught(numbered, features, expected, rows) if len(is_positive[rows].unique()) == 2 else expected

        scores = self._held_out(trials, features, lambda rows: contrast_of(rows)[None])[:, 0]
        contrast = contrast_of(torch.ones(len(trials), dtype=torch.bool))
        level = _level_from(scores, features @ contrast, is_positive, self.usual.separation)
        self._keep(contrast, level)
        self.held_out = (scores[:, None] - self._threshold(contrast, level)) * level.slope * self._halves()
        return True

    def _learn_anew(self, trials: Batch) -> None:
        features, target, n_classes = self._measured(trials.signal, False), trials.target, len(self.head.weight)
        self.positive.fill_(-1)
        scores = self._held_out(trials, features, lambda rows: plain_ridge(features[rows], target[rows], n_classes))
        weight, is_scored = plain_ridge(features, target, n_classes), ~scores.isnan().any(dim=1)
        counts = torch.bincount(target, minlength=n_classes).clamp(min=1)
        midway = 1 / (counts[target] * len(target.unique())) @ features
        own, factor = standardise(scores[is_scored] - weight @ midway)
        factor = factor if factor > 0 else standardise((features - midway) @ weight.T)[1]
        slope = factor * slopes(own, None, target[is_scored], None)[0]
        levels = counts.log() * (trials.weight is None and are_unequal(target.numpy()))
        self.head.weight.copy_(slope * weight)
        self.head.bias.copy_(levels - slope * weight @ midway)
        self.held_out = slope * scores + self.head.bias

    def _held_out(self, trials: Batch, features: Tensor, solve: Callable[[Tensor], Tensor]) -> Tensor:
        """`(trial, output)`: each trial's scores from weights that lacked its label, or NaN."""
        folds = inner_folds(trials.timeline, _N_FOLDS)
        self.held_out_split, scores = folds.kind, torch.full((len(trials), len(self.head.weight)), torch.nan)
        for test in map(torch.from_numpy, folds.tests()):
            if not test.all():
                scores[test] = features[test] @ solve(~test).T
        return scores


def _level_from(held_out: Tensor, fitted: Tensor, is_positive: Tensor, usual: float) -> Level:
    """The scores' mean is zero. Their spread and the separation come from held-out scores, where there are any."""
    is_scored, share = ~held_out.isnan(), float(is_positive.double().mean())
    scores, truth = held_out[is_scored].double(), is_positive[is_scored]
    spread, separation = float((scores if len(scores) > 2 else fitted).std(correction=0)), usual
    if len(truth.unique()) == 2 and len(scores) > 2:
        means = torch.stack([scores[~truth].mean(), scores[truth].mean()])
        noise = float((scores - means[truth.long()]).square().sum().div(len(scores) - 2).sqrt())
        weight = float(truth.sum() * (~truth).sum()) / len(truth)
        own = min(float(means[1] - means[0]) / max(noise, 1e-12), 10.0)
        separation = max(0.2, (weight * own + _IMAGINED_TRIALS * usual) / (weight + _IMAGINED_TRIALS))
    noise = max(spread, 1e-12) / math.sqrt(1 + share * (1 - share) * separation**2)
    return Level((0.5 - share) * separation * noise, noise, separation)


def live_channels(signal: Tensor) -> np.ndarray:
    """Those that are not flat in most trials, as a bad channel or a reference is."""
    sizes = signal.std(dim=2, correction=0).median(dim=0).values
    return (sizes > 1e-4 * sizes.quantile(0.75)).numpy()
