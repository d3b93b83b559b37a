"""A linear map per subject into a shared space, in front of any network (after MindEye2)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

import torch
from einops import einsum, rearrange
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from brainzoo.common.errors import BrainzooError
from brainzoo.common.settings import added
from brainzoo.models.base.backends import build_network
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.network import Network
from brainzoo.models.base.registry import (
    Model,
    architecture_of,
    defaults_of,
    instantiate,
    register_model,
    resolve_model,
)
from brainzoo.models.base.shape import Shape
from brainzoo.models.layers.alignment import (
    Moments,
    informed_map,
    lagged,
    ridge_map,
    rotate_towards,
    shared_responses,
    typical_encoding,
)


def _defaults(arguments: Mapping[str, Any]) -> Mapping[str, Any]:
    return {**defaults_of(arguments["backbone"]), "recipe": [{"name": "robust_scale", "per_subject": True}]}


@register_model("ridge_aligner", defaults=_defaults, aligns_subjects=True, wraps="backbone")
class RidgeAligner(Network):
    """A ridge-penalised map per subject in front of any network; subjects may differ in channels.

    It takes on the task of its backbone, so it can also rank or write sentences.

    Args:
        backbone: The network behind the maps.
        shared_channels: How many channels the maps lead to, or their names for a backbone that goes by those. By
            default it is as many as most subjects have.
        taps: How many neighbouring samples a map sees. More than one lets it absorb differences in latency.
        ridge: The penalty on the maps' mean squared norm.
        closed_form: Start the maps from a ridge regression onto shared class responses. It needs responses that are
            locked in time to the event. Where trials have sentences and no labels, each sentence is a class.
        prior: With `closed_form`, how much a new person with the same channels is taken to resemble the others.
        fixed_maps: With `closed_form`, gradient descent leaves the maps as they were solved.

    Paper:
        It follows the map per subject of MindEye2.
    """

    can_regress = False

    responses: Tensor
    patterns: Tensor
    noise: Tensor

    def __init__(
        self,
        shape: Shape,
        *,
        backbone: Model = {"name": "cnn1d"},  # noqa: B006
        shared_channels: PositiveInt | tuple[str, ...] | None = None,  # as many as most subjects have
        taps: PositiveInt = 1,
        ridge: PositiveFloat = 1e-3,
        closed_form: bool = False,
        prior: Annotated[float, added(0.0, ge=0)] = 0.0,
        fixed_maps: Annotated[bool, added(False)] = False,
    ) -> None:
        super().__init__()
        architecture = architecture_of(backbone)
        if not architecture.neural or architecture.aligns_subjects:
            raise BrainzooError(f"A backbone must be a neural network with no aligner, unlike '{architecture.name}'.")
        if architecture.task == "forecast":
            raise BrainzooError("A forecaster cannot stand behind an aligner. For several caps, use pair_encoder.")
        self.shape, self.taps, self.ridge, self.closed_form = shape, taps, ridge, closed_form
        self.prior = prior * closed_form
        self.shared_names = shared_channels if isinstance(shared_channels, tuple) else ()
        self.n_shared = (
            shared_channels if isinstance(shared_channels, int) else len(self.shared_names) or shape.n_channels
        )
        self.channel_names = shape.channel_names or tuple(map(str, range(shape.n_channels)))
        self.subject_channels = shape.subject_channels or (self.channel_names,)
        self.typical_subjects = [at for at, names in enumerate(self.subject_channels) if names == self.channel_names]

        # All subjects start from one map, so that the mean of their maps stays a usable map for a new person.
        start = torch.zeros(self.n_shared, shape.n_channels, taps)
        is_square = self.n_shared == shape.n_channels
        start[..., (taps - 1) // 2] = torch.eye(self.n_shared) if is_square else self._random_map(shape.n_channels)
        maps = self._carry_over(start, self.channel_names)  # (subject, shared, channel, tap)
        self.maps = nn.Parameter(maps, requires_grad=not (fixed_maps and closed_form))
        self.backbone = build_network(
            backbone, replace(shape, n_channels=self.n_shared, channel_names=self.shared_names, subject_channels=())
        )
        self.starts_in_closed_form = self.backbone.starts_in_closed_form
        if closed_form:
            self.register_buffer("responses", torch.zeros(shape.n_outputs, self.n_shared, shape.n_times))
        if self.prior:
            self.register_buffer("patterns", torch.zeros(self.n_shared, shape.n_channels * taps))
            self.register_buffer("noise", torch.zeros(shape.n_channels * taps, shape.n_channels * taps))

    def mean_map(self) -> Tensor:
        """The map for a person who has not been calibrated."""
        return self.maps[self.typical_subjects].mean(dim=0)

    def align(self, signal: Tensor, subject: Tensor | None = None) -> Tensor:
        """`(trial, channel, time)` to `(trial, shared, time)`. Subject -1, or None, gets the mean map."""
        maps = torch.cat([self.maps, self.mean_map()[None]])[:, :, : signal.shape[1]]
        maps = rearrange(maps, "subject shared channel tap -> subject shared (channel tap)")
        return (maps[-1] if subject is None else maps[subject]) @ lagged(signal, self.taps)

    def forward_features(self, signal: Tensor, subject: Tensor | None = None) -> Tensor:
        return self.backbone.forward_features(self.align(signal, subject))

    def forward_head(self, features: Tensor) -> Tensor:
        return self.backbone.forward_head(features)

    def forward(self, signal: Tensor, subject: Tensor | None = None) -> Tensor:
        return self.backbone(self.align(signal, subject))

    def model_input(self, batch: Batch) -> tuple[Tensor, ...]:
        return batch.signal, batch.subject

    def batch_loss(self, batch: Batch) -> tuple[Tensor, dict[str, Tensor]]:
        return self.backbone.batch_loss(replace(batch, signal=self.align(batch.signal, batch.subject)))

    def warmup_loss(self, batch: Batch) -> tuple[Tensor, dict[str, Tensor]]:
        return self.backbone.warmup_loss(replace(batch, signal=self.align(batch.signal, batch.subject)))

    def validate(self, trials: Batch) -> dict[str, Tensor]:
        return self.backbone.validate(self._aligned(trials))

    def lengths(self, trials: Batch) -> Tensor | None:
        return self.backbone.lengths(trials)

    def core(self) -> Network:
        return self.backbone

    def own_penalty(self) -> Tensor:
        return self.ridge * self.maps.square().sum() / len(self.maps) + self.backbone.own_penalty()

    def penalised_weights(self) -> list[nn.Parameter]:
        return self.backbone.penalised_weights()

    def constrain(self) -> None:
        self.backbone.constrain()

    def output_layer(self) -> nn.Module:
        return self.backbone.output_layer()

    def settled_arguments(self) -> dict[str, Any]:
        return {"shared_channels": list(self.shared_names) or self.n_shared}

    def prepare(self, trials: Batch) -> None:
        if self.closed_form:
            moments = self._moments(trials)
            self._regress_onto(shared_responses(moments, self.n_shared), moments)
        if self.prior:
            encoding = typical_encoding([moments[at] for at in self.typical_subjects], self.responses)
            self.patterns, self.noise = (each.float() for each in encoding)
        self.backbone.prepare(self._aligned(trials))

    def settle(self, training: Batch, validation: Batch | None) -> None:
        if type(self.backbone).settle is not Network.settle:  # aligning every trial is not free
            self.backbone.settle(self._aligned(training), validation and self._aligned(validation))

    def familiarity(self, trials: Batch) -> Tensor:
        return self.backbone.familiarity(self._aligned(trials))

    def inherit(self, pretrained: "RidgeAligner", calibration: Batch, same_labels: bool) -> list[nn.Parameter]:
        self.maps.copy_(self._carry_over(pretrained.mean_map(), pretrained.channel_names))
        if self.closed_form:
            moments = self._moments(calibration)
            if self.prior and same_labels and self.channel_names == pretrained.channel_names:
                self.patterns, self.noise = pretrained.patterns.clone(), pretrained.noise.clone()
            self._regress_onto(pretrained.responses if same_labels else self._new_responses(moments), moments)
        new = self.backbone.inherit(pretrained.backbone, self._aligned(calibration), same_labels)
        return [self.maps, *new] if self.maps.requires_grad else new

    def _aligned(self, trials: Batch) -> Batch:
        chunks = (chunk.to(self.maps.device) for chunk in trials.chunks())
        return replace(trials, signal=torch.cat([self.align(chunk.signal, chunk.subject).cpu() for chunk in chunks]))

    def _moments(self, trials: Batch) -> list[Moments]:
        return [
            Moments.of(trials[trials.subject == at], len(names), self.shape.n_outputs, self.taps, self.ridge)
            for at, names in enumerate(self.subject_channels)
        ]

    def _new_responses(self, moments: Sequence[Moments]) -> Tensor:
        """Responses for new labels, turned so that each shared channel means what it did to the backbone."""
        through_old_maps = [
            einsum(start.flatten(1)[:, : len(subject.covariance)].double(), subject.contrasts, "a b, c b t -> c a t")
            for start, subject in zip(self.maps, moments, strict=True)
        ]
        return rotate_towards(shared_responses(moments, self.n_shared), torch.stack(through_old_maps).mean(dim=0))

    def _regress_onto(self, responses: Tensor, moments: Sequence[Moments]) -> None:
        self.responses.copy_(responses)
        for at, subject in enumerate(moments):
            if not (subject.contrasts.any() and responses.any()):
                continue  # one class, or one trial of each, shows nothing reliable and would give a map of zeros
            if self.prior and self.patterns.any() and at in self.typical_subjects:
                solved = informed_map(subject, responses, self.patterns, self.noise, self.prior)
            else:
                solved = ridge_map(subject, responses)
            solved = rearrange(solved, "shared (channel tap) -> shared channel tap", tap=self.taps)
            self.maps[at, :, : solved.shape[1]] = solved

    def _random_map(self, n_channels: int) -> Tensor:
        return nn.init.orthogonal_(torch.empty(self.n_shared, n_channels))

    def _carry_over(self, start: Tensor, start_names: Sequence[str]) -> Tensor:
        """A map per subject: `start`'s weights for the channels they have, or random ones if they have none."""
        columns = {name.casefold(): at for at, name in enumerate(start_names)}
        width = max(map(len, self.subject_channels))
        maps = []
        for names in self.subject_channels:
            own = torch.zeros(self.n_shared, len(names), self.taps)
            shared = {at: columns[name.casefold()] for at, name in enumerate(names) if name.casefold() in columns}
            if shared:
                own[:, list(shared)] = start[:, list(shared.values())]
            else:
                own[..., (self.taps - 1) // 2] = self._random_map(len(names))
            maps.append(functional.pad(own, (0, 0, 0, width - len(names))))
        return torch.stack(maps)


def with_aligner(model: Mapping[str, Any], network: Network, shape: Shape) -> tuple[dict[str, Any], Network]:
    """The same function as a plain `network`, written as an aligner whose map is the identity."""
    names = shape.channel_names if network.goes_by_channel_names else None
    aligned = resolve_model({"name": "ridge_aligner", "backbone": model, "shared_channels": names})
    aligner = instantiate(aligned, shape)
    aligner.backbone = network
    return aligned, aligner
