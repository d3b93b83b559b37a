"""EEGSym (Pérez-Velasco et al. 2022, IEEE TNSRE 30:1766): both hemispheres go through the same layers.

Maps are `(trial, map, electrode, time)`, with the left side's electrodes and then the right side's.
"""

import math
import re
from collections.abc import Sequence
from typing import Any

import torch
from pydantic import NonNegativeFloat, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from brainzoo.common.settings import Fraction
from brainzoo.data.spellings import electrode_of
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.network import Network
from brainzoo.models.base.registry import register_model
from brainzoo.models.base.shape import Shape

_SCALES = (0.125, 0.25, 0.5)  # seconds
_POOLING = 64  # over all six halvings


def sides_of(names: Sequence[str]) -> list[int]:
    """The channels of the left side and then those of the right. One without a mirror image belongs to both."""
    sites = [each.site if (each := electrode_of(name)) and not each.is_bipolar else "" for name in names]
    pairs = {}
    for at, site in enumerate(sites):
        if (found := re.fullmatch(r"(\D+)(\d*[13579])(h?)", site)) and (
            mirror := f"{found[1]}{int(found[2]) + 1}{found[3]}"
        ) in sites:
            pairs[at] = sites.index(mirror)
    shared = [at for at in range(len(names)) if at not in pairs and at not in pairs.values()]
    return [*pairs, *shared, *pairs.values(), *shared]


class Unit(nn.Module):
    """A convolution, batch normalisation, ELU and dropout. A kernel over electrodes takes each side by itself."""

    def __init__(
        self, n_in: int, n_out: int, size: tuple[int, int], dropout: float, keeps_length: bool = True, **options: Any
    ) -> None:
        super().__init__()
        self.padding = ((size[1] - 1) // 2, size[1] // 2) if keeps_length else (0, 0)
        self.convolution = nn.Conv2d(n_in, n_out, size, stride=(size[0], 1), **{"bias": False, **options})
        self.norm, self.dropout = nn.BatchNorm2d(n_out, eps=1e-3), nn.Dropout(dropout)

    def forward(self, maps: Tensor) -> Tensor:
        maps = self.convolution(functional.pad(maps, self.padding) if any(self.padding) else maps)
        return self.dropout(functional.elu(self.norm(maps)))


def halved(maps: Tensor) -> Tensor:
    return functional.avg_pool2d(maps, (1, 2), ceil_mode=True) if maps.shape[-1] > 1 else maps


def plus_each_side(maps: Tensor, of_sides: Tensor) -> Tensor:
    return (maps.unflatten(2, (2, -1)) + of_sides.unsqueeze(3)).flatten(2, 3)


class Inception(nn.Module):
    def __init__(self, n_in: int, width: int, lengths: Sequence[int], n_electrodes: int, dropout: float) -> None:
        super().__init__()
        self.branches = nn.ModuleList(Unit(n_in, width, (1, length), dropout, bias=True) for length in lengths)
        n_maps = width * len(lengths)
        self.spatial = Unit(n_maps, n_maps, (n_electrodes, 1), dropout, groups=n_maps)

    def forward(self, maps: Tensor) -> Tensor:
        maps = halved(maps + torch.cat([branch(maps) for branch in self.branches], dim=1))
        return plus_each_side(maps, self.spatial(maps))


class Residual(nn.Module):
    def __init__(self, n_in: int, n_out: int, length: int, n_electrodes: int, dropout: float) -> None:
        super().__init__()
        self.temporal = Unit(n_in, n_out, (1, length), dropout, bias=True)
        self.spatial = Unit(n_out, n_out, (n_electrodes, 1), dropout)
        self.shortcut = Unit(n_in, n_out, (1, 1), dropout)

    def forward(self, maps: Tensor) -> Tensor:
        maps = halved(self.temporal(maps) + self.shortcut(maps))
        return plus_each_side(maps, self.spatial(maps))


_TRAINING = {"epochs": 30, "learning_rate": 3e-3, "schedule": "cosine", "validation_fraction": 0}
_FINETUNING = {"align": {"epochs": 0}, "tune": {"epochs": 10, "learning_rate": 1e-3}}


@register_model("eegsym", defaults={"recipe": ["zscore"], "training": _TRAINING, "finetune": _FINETUNING})
class EEGSym(Network):
    """Inception and residual blocks that treat the two hemispheres alike, for motor imagery.

    It pairs the electrodes of the left and right side by their names.

    Args:
        width: The maps of each of an inception block's three branches, in eights.
        dropout: The share of activations that are dropped in training.
        anchor: How firmly fine-tuning holds the head to its pretrained weights, or to zero for new labels.

    Paper:
        Pérez-Velasco et al. (2022), IEEE TNSRE 30:1766.
    """

    can_regress = False

    goes_by_channel_names = True

    def __init__(
        self, shape: Shape, *, width: PositiveInt = 3, dropout: Fraction = 0.4, anchor: NonNegativeFloat = 30.0
    ) -> None:
        super().__init__()
        self.anchor, self.sides = anchor, sides_of(shape.channel_names or [""] * shape.n_channels)
        n_electrodes, n_times = len(self.sides) // 2, math.ceil(shape.n_times / _POOLING)
        branch, wide, middle, narrow = 8 * width, 24 * width, 12 * width, 6 * width

        def lengths(pooling: int) -> list[int]:
            return [max(1, round(seconds * shape.sfreq / pooling)) for seconds in _SCALES]

        short, medium, long = lengths(4)
        self.blocks = nn.Sequential(
            Inception(1, branch, lengths(1), n_electrodes, dropout),
            Inception(wide, branch, lengths(4), n_electrodes, dropout),
            Residual(wide, middle, long, n_electrodes, dropout),
            Residual(middle, middle, medium, n_electrodes, dropout),
            Residual(middle, narrow, short, n_electrodes, dropout),
        )
        self.temporal = Unit(narrow, narrow, (1, short), dropout)
        self.across = nn.ModuleList(Unit(narrow, narrow, (2 * n_electrodes, 1), dropout) for _ in range(2))
        self.merge_electrodes = Unit(narrow, narrow, (2 * n_electrodes, 1), dropout, groups=narrow // 2)
        self.over_time = Unit(narrow, narrow, (1, n_times), dropout, keeps_length=False)
        self.merge_times = Unit(narrow, middle, (1, n_times), dropout, keeps_length=False, groups=narrow)
        self.dense = nn.ModuleList(Unit(middle, middle, (1, 1), dropout) for _ in range(4))
        self.head: nn.Linear = nn.Linear(middle, shape.n_outputs)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]  # a third faster on a CPU

    def forward_features(self, signal: Tensor) -> Tensor:
        maps = self.blocks(signal[:, None, self.sides])
        maps = halved(maps + self.temporal(maps))
        for unit in self.across:
            maps = maps + unit(maps)
        maps = self.merge_electrodes(maps)
        maps = self.merge_times(maps + self.over_time(maps))
        for unit in self.dense:
            maps = maps + unit(maps)
        return maps.flatten(1)

    def inherit(self, pretrained: Any, calibration: Batch, same_labels: bool) -> list[nn.Parameter]:
        """The head is solved for on the pretrained features, which is all that a hundred trials can bear."""
        new = super().inherit(pretrained, calibration, same_labels)
        features = torch.cat([self.forward_features(chunk.signal) for chunk in calibration.chunks()])
        start = torch.cat([self.head.weight, self.head.bias[:, None]], dim=1) * same_labels
        solved = _anchored_regression(functional.pad(features, (0, 1), value=1), calibration, start, self.anchor)
        self.head.weight.copy_(solved[:, :-1])
        self.head.bias.copy_(solved[:, -1])
        self.starts_in_closed_form = True
        return new


def _anchored_regression(features: Tensor, trials: Batch, start: Tensor, anchor: float) -> Tensor:
    change = torch.zeros_like(start, dtype=torch.float64, requires_grad=True)
    optimizer = torch.optim.LBFGS([change], max_iter=200, line_search_fn="strong_wolfe")

    def loss() -> Tensor:
        optimizer.zero_grad()
        losses = functional.cross_entropy(features.double() @ (start + change).T, trials.target, reduction="none")
        total = (losses if trials.weight is None else losses * trials.weight).sum() + anchor * change.square().sum()
        total.backward()
        return total

    optimizer.step(loss)
    return (start + change.detach()).float()
