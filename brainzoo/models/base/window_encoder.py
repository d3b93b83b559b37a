"""The base class of encoders that learn without labels, and whose features depend on one window alone."""

from typing import Any

import torch
from torch import Tensor, nn

from brainzoo.data.sites import places_of
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.network import Network
from brainzoo.models.base.shape import Shape
from brainzoo.models.layers.prior_ridge import plain_ridge
from brainzoo.models.layers.readout import Readout

HEAD_ONLY: dict[str, Any] = {
    "training": {"epochs": 0, "learning_rate": 1e-4, "validation_fraction": 0},
    "finetune": {
        "align": {"epochs": 0, "learning_rate": 1e-4},
        "tune": {"epochs": 0, "learning_rate": 1e-4, "schedule": "cosine"},
    },
}


class WindowEncoder(Network):
    """Its weights fit any cap and window. As a classifier, it has a linear head that is solved for."""

    starts_in_closed_form = takes_each_window = True
    body: nn.Module
    readout: Readout
    places: Tensor
    centre: Tensor
    spread: Tensor

    def __init__(self, shape: Shape, modality: str, n_features: int, patch: int, shortest: int) -> None:
        """patch: the samples that its first layer sees. `shortest` is the fewest in a window."""
        super().__init__()
        shape.require_times(shortest, "another model")
        self.modality, self.patch, self.shortest = modality, patch, shortest
        self.per_unit = 2 if modality == "fnirs" else 1  # the channels that are described together
        self.register_buffer("places", self.places_of(shape.channel_names or [""] * shape.n_channels))
        self.register_buffer("centre", torch.zeros(n_features))
        self.register_buffer("spread", torch.ones(n_features))
        self.head: nn.Linear = nn.Linear(n_features, max(1, shape.n_outputs))

    @staticmethod
    def places_of(names: Any) -> Tensor:
        return torch.tensor(places_of(names), dtype=torch.float32)

    def shared(self) -> nn.Module:
        """The weights that pretraining learns."""
        return nn.ModuleList([self.body, self.readout])

    def gathered(self, signal: Tensor, places: Tensor) -> Tensor:
        """For pretraining: what the readout takes, as `(window, value)`."""
        raise NotImplementedError

    def describe(self, signal: Tensor, places: Tensor) -> tuple[Tensor, Tensor]:
        """For any cap: `(window, feature)` of one width, and `(window, channel, feature)`."""
        raise NotImplementedError

    def learnt(self, signal: Tensor, places: Tensor, chosen: Tensor) -> Tensor:
        """For pretraining: the features that the body gives these channels, as `(window, channel, feature)`."""
        raise NotImplementedError

    def forward_features(self, signal: Tensor) -> Tensor:
        return self.describe(signal, self.places)[0]

    def forward_head(self, features: Tensor) -> Tensor:
        return self.head((features - self.centre) / self.spread)

    def for_regression(self, trials: Batch) -> tuple[Tensor, None]:
        features = torch.cat([self.forward_features(chunk.signal) for chunk in trials.chunks()])
        self.centre.copy_(features.mean(dim=0))
        self.spread.copy_(features.std(dim=0).clamp(min=1e-4))
        return (features - self.centre) / self.spread, None

    def prepare(self, trials: Batch) -> None:
        self.head.weight.copy_(plain_ridge(self.for_regression(trials)[0], trials.target, len(self.head.bias)))
        self.head.bias.zero_()

    def inherit(self, pretrained: Any, calibration: Batch, same_labels: bool) -> list[nn.Parameter]:
        self.shared().load_state_dict(pretrained.shared().state_dict())
        self.prepare(calibration)
        return list(self.head.parameters())
