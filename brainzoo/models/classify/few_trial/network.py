"""The network: fixed features, a linear head that is solved for, and the relevance model that steers the solving."""

from dataclasses import replace
from typing import Any

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from brainzoo.data.electrodes import directions_of
from brainzoo.data.folds import Folds, inner_folds
from brainzoo.data.splits import calibration_folds
from brainzoo.metrics.balance import are_unequal
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.encoder import CLOSED_FORM, Encoder
from brainzoo.models.base.purpose import may_be_finetuned
from brainzoo.models.base.registry import register_model
from brainzoo.models.base.shape import Shape
from brainzoo.models.base.task_hooks import Expectation
from brainzoo.models.classify.few_trial.evidence import gather
from brainzoo.models.classify.few_trial.features import Features
from brainzoo.models.classify.few_trial.others import Others
from brainzoo.models.classify.few_trial.person import N_FOLDS, Head, Trials, fit_head, pool_people
from brainzoo.models.classify.few_trial.relevance import Relevance
from brainzoo.models.classify.few_trial.views import Views, sizes_of_views

# No step looks past a trial's end, so a stream gives what its recording would.
RECIPE = [
    {"name": "bandpass", "low": 0.5, "order": 2, "causal": True, "raw_only": True},
    {"name": "resample", "sfreq": 128, "at_most": True, "per_trial": True},
    {"name": "robust_scale", "per_subject": True},
    {"name": "clamp", "limit": 3},
]


@register_model("few_trial", any_shape=True, defaults={"recipe": RECIPE, **CLOSED_FORM})
class FewTrial(Encoder):
    """EEG of any cap and paradigm from few trials: time-locked responses, band power and flicker, in closed form.

    Args:
        width: The width of the hidden layers that decide how much each feature counts.

    Paper:
        None. It was designed for brainzoo.
    """

    modality = "eeg"
    others_head: Tensor
    others_shares: Tensor
    others_trust: Tensor

    def __init__(self, shape: Shape, *, width: PositiveInt = 16) -> None:
        super().__init__()
        self.shape = shape
        self.features = Features(shape)
        self.relevance = Relevance(width).requires_grad_(False)  # only pretraining on many tasks moves it
        self.head: nn.Linear = nn.Linear(self.features.size, max(1, shape.n_outputs))
        for parameter in self.head.parameters():
            nn.init.zeros_(parameter)
        self._sizes = sizes_of_views(self.features)
        self.register_buffer("others_head", torch.zeros_like(self.head.weight))
        self.register_buffer(
            "others_shares", torch.zeros(sum(rows * columns for rows, columns in self._sizes.values()))
        )
        self.register_buffer("others_trust", torch.ones(2))

    def shared(self) -> nn.Module:
        return self.relevance

    def forward_features(self, signal: Tensor) -> Tensor:
        return self.features(signal)

    def prepare(self, trials: Batch) -> None:
        self.place()
        self._fit(trials, None, same_labels=True)

    def inherit(self, pretrained: Any, calibration: Batch, same_labels: bool) -> list[nn.Parameter]:
        self.take_shared(pretrained, calibration, "few_trial")
        is_same_cap = pretrained.shape.n_outputs and pretrained.shape.channel_names == self.shape.channel_names
        self.place()
        self._fit(calibration, pretrained if is_same_cap else None, same_labels)
        return []

    def encode_by_person(self, trials: Batch) -> Tensor:
        self.place()
        features = self.features.fit(trials.signal)
        return self._by_person(trials) if len(trials.subject.unique()) > 1 else features

    def take_measure(self, trials: Batch) -> None:
        self.place()
        self.features.fit(trials.signal)

    def for_regression(self, trials: Batch) -> tuple[Tensor, Expectation]:
        self.place()
        features, views = self.features.fit(trials.signal), self.views()

        def expectation(centred: Tensor, levels: Tensor) -> Tensor:
            evidence = gather(views, centred, levels)
            shares, tables = self.relevance(evidence).shares, views.tables(centred, evidence.directions)
            return views.fold({name: each * shares[name] for name, each in tables.items()}, evidence.directions)

        return features, expectation

    def place(self) -> None:
        """Look the channels up by name. The places are stored, so loading a checkpoint needs no montage."""
        self.features.place(directions_of(self.shape.channel_names or [""] * self.shape.n_channels))

    def views(self) -> Views:
        return Views(self.features, self.shape.start)

    def others(self) -> Others:
        parts = self.others_shares.split([rows * columns for rows, columns in self._sizes.values()])
        shares = {name: part.view(size) for (name, size), part in zip(self._sizes.items(), parts, strict=True)}
        return Others(self.others_head, shares, self.others_trust)

    def _fit(self, batch: Batch, earlier: "FewTrial | None", same_labels: bool) -> None:
        """earlier: a decoder of the same channels, whose people may have done the same task."""
        n_classes, subjects = len(self.head.weight), batch.subject.unique()
        if len(subjects) > 1 and not batch.timeline.has_labels_of_people:  # who have no classes to tell apart
            self._fit_people(batch)
            return
        others = None
        if earlier is not None:
            self.features.line_axes.copy_(earlier.features.line_axes)
            is_same_start = earlier.shape.start == self.shape.start or None in (earlier.shape.start, self.shape.start)
            others = earlier.others().carried(earlier.views(), self.views(), is_same_start)
        trials = Trials(self.features.fit(batch.signal, keep_axes=others is not None), batch.target, n_classes)
        if others and not same_labels:
            others = others.matched(trials.features - trials.centre, trials.target, n_classes)
            if others is None:
                trials = Trials(self.features.fit(batch.signal), batch.target, n_classes)
        head = self._fit_head(
            trials, inner_folds(batch.timeline, N_FOLDS), others, is_balanced=batch.weight is not None
        )
        self._remember(others or head.alone)

    def _fit_people(self, batch: Batch) -> None:
        """Two decoders: `others`, on each person's own whitening, and the head, which needs no calibration."""
        everybody = Trials(self.features.fit(batch.signal), batch.target, len(self.head.weight))
        if may_be_finetuned():
            each_own = replace(everybody, features=self._by_person(batch))
            people = [each_own[batch.subject == subject] for subject in batch.subject.unique()]
            self._remember(pool_people(self.views(), self.relevance, people))
        # With people as the groups, the probabilities are calibrated for somebody new.
        folds = Folds(calibration_folds(batch.subject.numpy(), batch.target.numpy(), N_FOLDS), "people")
        self._fit_head(everybody, folds, None, is_balanced=batch.weight is not None)

    def _by_person(self, batch: Batch) -> Tensor:
        own, features = Features(self.shape), torch.empty(len(batch), self.features.size)
        own.load_state_dict(self.features.state_dict())
        for rows in (batch.subject == subject for subject in batch.subject.unique()):
            features[rows] = own.fit(batch.signal[rows], keep_axes=True)
        return features

    def _fit_head(self, trials: Trials, folds: Folds, others: Others | None, is_balanced: bool) -> Head:
        head = fit_head(self.views(), self.relevance, trials, torch.from_numpy(folds.of_row), others)
        is_weighed_by_count = are_unequal(trials.target.numpy()) and not is_balanced
        levels = torch.bincount(trials.target, minlength=trials.n_classes).clamp(min=1).log() * is_weighed_by_count
        self.head.weight.copy_(head.weight)
        self.head.bias.copy_(head.bias + levels)
        self.held_out, self.knows_task = head.held_out + levels, others is not None
        self.held_out_split = folds.kind
        return head

    def _remember(self, others: Others) -> None:
        self.others_head.copy_(others.head)
        self.others_shares.copy_(torch.cat([others.shares[name].flatten() for name in self._sizes]))
        self.others_trust.copy_(others.trust)
