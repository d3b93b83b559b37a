"""How haemoglobin moves during a task, stored as a course in time and solved for any fNIRS cap."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor
from torch.nn import functional

from brainzoo.common.errors import BrainzooError, CannotSeeError
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.encoder import CLOSED_FORM
from brainzoo.models.base.registry import register_model
from brainzoo.models.base.shape import Shape
from brainzoo.models.base.task_network import Lesson, TaskNetwork
from brainzoo.models.classify.haemo.features import Cap, Features
from brainzoo.models.classify.haemo.heads import solve_in_parts
from brainzoo.models.classify.haemo.network import RECIPE
from brainzoo.models.classify.haemo.person import Trials
from brainzoo.models.classify.haemo.prior import Prior
from brainzoo.models.layers.cosines import resampled
from brainzoo.models.layers.level import Expectation, Level

N_COSINES = 6
_MOST_STUDIES = 8
_TIMES = torch.arange(128) / 4  # of the stored courses, in seconds from the task's start
_SHORTEST = 3.0  # seconds; blood flow answers no sooner
_LIKE_WINDOW = 0.3  # a study counts less as the log of its trials' length differs by more than this
_SHRINKAGE = 0.3
_ROUNDS = 3
_SAY_OF_KNOWLEDGE = 0.2


@register_model("blood_flow", any_shape=True, defaults={"recipe": RECIPE, **CLOSED_FORM})
class BloodFlow(TaskNetwork):
    """fNIRS of a task against rest on any cap: it knows the course of a response, and finds where it is without labels.

    Args:
        caution: How far a trial must lie beyond true quiet to count as the task, in SDs of the noise.

    Paper:
        None. It was designed for brainzoo.
    """

    modality, window = "fnirs", 8.0
    usual = Expectation(share=0.5, separation=1.1)

    def __init__(self, shape: Shape, *, caution: Annotated[float, Field(ge=0, le=3)] = 0.4) -> None:
        features = Features(shape)
        knowledge = {"courses": torch.zeros(_MOST_STUDIES, 2, len(_TIMES)), "seconds": torch.zeros(_MOST_STUDIES)}
        super().__init__(shape, features.centre.numel(), knowledge)
        self.features, self.caution = features, caution
        self.times = (shape.start or 0) + (torch.arange(shape.n_times) + 0.5) / shape.sfreq

    def describe(self, signal: Tensor) -> Tensor:
        return self.features(signal).white.flatten(1)

    def measure(self, signal: Tensor, for_task: bool) -> None:
        if for_task and (self.times[-1] < _SHORTEST or self.shape.n_times < N_COSINES):
            raise CannotSeeError("Blood flow takes seconds to answer, and these trials end sooner. Try --epoch 0 10.")
        if self.features.pairs.count == self.shape.n_channels:
            self.assumption = "The channels are no pairs of HbO and HbR, so each is taken to be HbO."
        self.features.fit(signal)

    def expected(self, features: Tensor) -> Tensor:
        """First the known course in every pair. The answers that this gives then show the person's own."""
        trials, back = self._unwhitened(features)
        in_time = _inverse_root(torch.einsum("npk,npl->kl", trials, trials))
        in_space = _inverse_root(torch.einsum("npk,nqk->pq", trials, trials))
        course = in_time @ in_time @ (self._course() / self._spectrum()).flatten().double()
        # A pair that responds varies more along the course than it does otherwise.
        shares = (trials @ course).square().mean(dim=0) / trials.square().mean(dim=(0, 2)).clamp(min=1e-12)
        weights = known = _at_unit_spread(shares[:, None] * course, trials)
        for _ in range(_ROUNDS):
            answers = (trials * _at_unit_spread(weights, trials)).sum(dim=(1, 2)).tanh()
            where, _, when = torch.linalg.svd(in_space @ torch.einsum("n,npk->pk", answers, trials) @ in_time)
            weights = known + _at_unit_spread((in_space @ where[:, :1]) * (when[0] @ in_time), trials)
        contrast = back @ _at_unit_spread(weights, trials).reshape(-1, N_COSINES)
        return functional.pad(contrast, (0, self.features.centre.shape[2] - N_COSINES)).flatten().float()

    def taught(self, trials: Batch, features: Tensor, expected: Tensor, rows: Tensor) -> Tensor:
        """By `haemo`'s regression, to which the expected contrast is what other people's weights would be."""
        groups = torch.arange(len(trials)) if trials.group is None else torch.from_numpy(trials.group)
        cap = Cap(self.features.quality, self.features.sizes > 0, self.features.seconds)
        own = Trials(functional.pad(features, (0, 1)), trials.target, groups, 2, cap)  # it has no activation
        others = _SAY_OF_KNOWLEDGE * functional.pad(torch.stack([-expected, expected]), (0, 1))
        weight = solve_in_parts(Prior(1), own[rows], others).weight
        return (weight[1] - weight[0])[:-1]

    def lesson(self, signal: Tensor, is_positive: Tensor) -> Lesson:
        trials = self._unwhitened(self._measured(signal, for_task=True))[0].float()
        change = (trials[is_positive].mean(dim=0) - trials[~is_positive].mean(dim=0)).mean(dim=0).view(2, N_COSINES)
        course = change * self._spectrum() @ self.features.cosines[:, :N_COSINES].T * self.shape.n_times
        return {"course": resampled(course, self.times, _TIMES), "seconds": self.times[-1]}

    def know(self, studies: Sequence[Sequence[Lesson]]) -> None:
        if len(studies) > _MOST_STUDIES:
            raise BrainzooError(f"blood_flow learns from {_MOST_STUDIES} datasets at most.")
        for at, people in enumerate(studies):
            self.known("courses")[at] = torch.stack([person["course"] for person in people]).mean(dim=0)
            self.known("seconds")[at] = people[0]["seconds"]

    def _expectation_for(self, contrast: Tensor) -> Expectation:
        """A signal without drift has a zero, so even trials that are all of one class can be placed."""
        return replace(self.usual, anchor=self._quiet(contrast), doubt=0.5)

    def _threshold(self, contrast: Tensor, level: Level) -> float:
        """Rest after a task holds a rebound, which puts true quiet near the midpoint. Then the threshold moves up."""
        half = level.separation * level.noise / 2 + 1e-12
        nearness = min(1.0, max(0.0, 1 + (self._quiet(contrast) - level.midpoint) / half))
        return level.midpoint + self.caution * level.noise * nearness

    def _quiet(self, contrast: Tensor) -> float:
        return float(self.forward_features(torch.zeros(1, self.shape.n_channels, self.shape.n_times)) @ contrast)

    def _course(self) -> Tensor:
        """`(2, cosine)`: of the studies whose trials were about as long as these. Nothing precedes the task."""
        seconds = self.known("seconds")
        courses = resampled(self.known("courses")[seconds > 0], _TIMES, self.times) * (self.times > 0)
        courses = courses @ self.features.cosines[:, :N_COSINES]
        likeness = (-0.5 * ((seconds[seconds > 0] / self.times[-1]).log() / _LIKE_WINDOW) ** 2).softmax(dim=0)
        return torch.einsum("s,sck->ck", likeness / courses.norm(dim=(1, 2)).clamp(min=1e-12), courses)

    def _spectrum(self) -> Tensor:
        """The noise's size in each cosine, of which only the shape is the same in every pair."""
        spread = self.features.spread.flatten(0, 1)[:, :N_COSINES]
        return spread[spread[:, 0].argmin()] / spread[spread[:, 0].argmin()].norm()

    def _unwhitened(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """`(trial, pair, chromophore and cosine)`, and the symmetric matrix that took them there."""
        back = torch.linalg.inv(self.features.whitener.double())
        trials = back @ features.unflatten(1, (len(back), -1))[..., :N_COSINES].double()
        return trials.reshape(len(features), self.features.n_pairs, -1), back


def _inverse_root(scatter: Tensor) -> Tensor:
    variances, axes = torch.linalg.eigh(scatter / scatter.diagonal().mean().clamp(min=1e-30))
    return axes * (variances.clamp(min=0) + _SHRINKAGE).rsqrt() @ axes.T


def _at_unit_spread(weights: Tensor, trials: Tensor) -> Tensor:
    return weights / (trials * weights).sum(dim=(1, 2)).std().clamp(min=1e-12)
