"""The network: fixed features, a pretrained prior, and a linear head that is solved for."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from brainzoo.data.folds import inner_folds
from brainzoo.metrics.balance import are_unequal
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.encoder import CLOSED_FORM, Encoder
from brainzoo.models.base.registry import register_model
from brainzoo.models.base.shape import Shape
from brainzoo.models.base.task_hooks import Expectation
from brainzoo.models.classify.haemo.features import N_COSINES, Features
from brainzoo.models.classify.haemo.heads import N_FOLDS, Head, fit_people, fit_person, pool_people
from brainzoo.models.classify.haemo.person import Trials, expected_along
from brainzoo.models.classify.haemo.prior import Prior
from brainzoo.models.layers.pairs import PAIR_UP

# Each step is causal and leaves alone what is past it, so this takes streams and files of any kind of fNIRS.
RECIPE = [
    {"name": "optical_density", "causal": True, "fnirs_only": True},
    # Every pair is brought to its own usual size later, so a wrong distance does no harm.
    {"name": "beer_lambert", "distance_mm": 30, "fnirs_only": True},
    {"name": "remove_drift", "raw_only": True},
    PAIR_UP,
]
_SAME_WINDOW = 0.1  # as a share of a trial's length


@register_model("haemo", any_shape=True, defaults={"recipe": RECIPE, **CLOSED_FORM})
class Haemo(Encoder):
    """fNIRS of any cap from few trials: it knows what a response looks like, and solves for where it is.

    Args:
        width: The width of the hidden layer that scores a pair's activation.

    Paper:
        None. It was designed for brainzoo.
    """

    modality = "fnirs"
    why_not_known = "Its people had another window or other classes. Any two classes suit it if one is named 'rest'."
    others: Tensor  # (class, feature): what to expect of the next person who does this task
    rest: Tensor  # the class that is rest, or -1

    def __init__(self, shape: Shape, *, width: PositiveInt = 16) -> None:
        super().__init__()
        self.shape, self.features = shape, Features(shape)
        self.prior = Prior(width).requires_grad_(False)  # only pretraining on many people moves it
        self.head: nn.Linear = nn.Linear(2 * N_COSINES * self.features.n_pairs + 1, max(1, shape.n_outputs))
        for parameter in self.head.parameters():
            nn.init.zeros_(parameter)
        self.register_buffer("others", torch.zeros_like(self.head.weight))
        self.register_buffer("rest", torch.tensor(-1))

    def shared(self) -> nn.Module:
        return self.prior

    def forward_features(self, signal: Tensor) -> Tensor:
        return self.prior(self.features(signal))

    def prepare(self, trials: Batch) -> None:
        self._fit(trials, None)

    def inherit(self, pretrained: Any, calibration: Batch, same_labels: bool) -> list[nn.Parameter]:
        self.take_shared(pretrained, calibration, "haemo")
        self._fit(calibration, self._expected_by(pretrained, _rest_of(calibration), same_labels))
        return []

    def encode_by_person(self, trials: Batch) -> Tensor:
        features = torch.empty(len(trials), self.head.in_features)
        for rows in (trials.subject == subject for subject in trials.subject.unique()):
            features[rows] = self.prior(Features(self.shape).fit(trials.signal[rows]))
        return features

    def take_measure(self, trials: Batch) -> None:
        self.features.fit(trials.signal)

    def for_regression(self, trials: Batch) -> tuple[Tensor, Expectation]:
        described = self.features.fit(trials.signal)
        return self.prior(described), partial(expected_along, self.prior, described.cap)

    def _expected_by(self, earlier: "Haemo", rest: int | None, same_labels: bool) -> Tensor | None:
        """Its people's weights, if they had this cap, window and task. Two classes with `rest` pair up by that."""
        theirs, ours = earlier.shape, self.shape
        seconds = self.features.seconds
        shift = 0 if theirs.start is None or ours.start is None else theirs.start - ours.start
        is_same_window = max(abs(shift), abs(earlier.features.seconds - seconds)) <= _SAME_WINDOW * seconds
        is_same_cap = theirs.channel_names == ours.channel_names and theirs.short_channels == ours.short_channels
        if not (is_same_cap and is_same_window and theirs.n_outputs == ours.n_outputs):
            return None
        if same_labels:
            return earlier.others
        if ours.n_outputs == 2 and rest is not None and earlier.rest >= 0:
            return earlier.others.roll(rest - int(earlier.rest), dims=0)
        return None

    def _fit(self, batch: Batch, others: Tensor | None) -> None:
        subjects = batch.subject.unique()
        trials = self._trials(self.features, batch)
        if len(subjects) == 1 or batch.timeline.has_labels_of_people:  # who have no classes to tell apart
            folds = inner_folds(batch.timeline, N_FOLDS)
            head, self.held_out_split = (
                fit_person(self.prior, trials, torch.from_numpy(folds.of_row), others),
                folds.kind,
            )
        else:
            self.held_out_split = "people"
            # Two decoders: `others`, on each person's own whitening, and the head, which needs no calibration.
            each_own = [self._trials(Features(self.shape), batch[batch.subject == subject]) for subject in subjects]
            people = [batch.subject == subject for subject in subjects]
            head = replace(fit_people(self.prior, trials, people), for_others=pool_people(self.prior, each_own))
        self._keep(head, trials, is_weighed_by_count=batch.weight is None and are_unequal(batch.target.numpy()))
        self.knows_task = others is not None

    def _trials(self, features: Features, batch: Batch) -> Trials:
        described = features.fit(batch.signal)
        groups = torch.from_numpy(np.arange(len(batch)) if batch.group is None else batch.group)
        return Trials(self.prior(described), batch.target, groups, len(self.others), described.cap, _rest_of(batch))

    def _keep(self, head: Head, trials: Trials, is_weighed_by_count: bool) -> None:
        levels = torch.bincount(trials.target, minlength=trials.n_classes).clamp(min=1).log() * is_weighed_by_count
        self.head.weight.copy_(head.line.weight)
        self.head.bias.copy_(head.line.bias + levels)
        self.others.copy_(head.for_others)
        self.rest.fill_(-1 if trials.rest is None else trials.rest)
        self.held_out = head.held_out + levels


def _rest_of(batch: Batch) -> int | None:
    return int(batch.target.numpy()[batch.is_rest][0]) if batch.is_rest is not None and batch.is_rest.any() else None
