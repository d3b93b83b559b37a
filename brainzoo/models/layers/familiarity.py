"""How much a trial is like those that a model learnt from: in its loudness, and in how its values go together."""

import math
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from brainzoo.models.layers.ridge_path import binned

_MOST_DIRECTIONS, _MOST_VALUES = 256, 300_000  # the second bounds the checkpoint
_MOST_TRIALS, _FEWEST_TRIALS, _N_HELD_OUT = 1000, 20, 5  # one in `_N_HELD_OUT`
_BINS = 4
_LOUDER = 1.5  # times the loudest hundredth of the training trials, up to which a trial is ordinary


class Familiarity(nn.Module):
    """Real trials lie mostly along a few directions, and noise or another kind of signal does not.

    It takes `(trial, channel, time)`. Until it is fitted, and in checkpoints without it, every trial is familiar.
    """

    centre: Tensor
    spread: Tensor
    directions: Tensor
    limits: Tensor  # the share along the directions that noise seldom passes, that trials seldom lack, and loudness

    def __init__(self) -> None:
        super().__init__()
        for name in ("centre", "spread", "directions", "limits"):
            self.register_buffer(name, torch.zeros(0))
        self.register_load_state_dict_pre_hook(_take_stored_shapes)

    def fit(self, signal: Tensor) -> None:
        features = binned(signal[:: math.ceil(len(signal) / _MOST_TRIALS)], _BINS)
        n_trials, width = features.shape
        if n_trials < _FEWEST_TRIALS:
            self.limits = torch.zeros(0)
            return
        spread, self.centre = torch.std_mean(features, dim=0)
        self.spread = spread.clamp(min=1e-3 * float(spread.max()) or 1)
        standard, cut = (features - self.centre) / self.spread, n_trials - n_trials // _N_HELD_OUT
        count = max(1, min(_MOST_DIRECTIONS, _MOST_VALUES // width, width // 3, 2 * cut // 3))
        # The last trials, which the directions have not seen, show how a new one will lie.
        self.directions = torch.linalg.svd(functional.normalize(standard[:cut]), full_matrices=False)[2][:count].clone()
        chance = count / width
        of_noise = chance + 2 * math.sqrt(2 * chance * (1 - chance) / (width + 2))  # two SDs of its beta distribution
        # Any real signal is smooth in time. With their channels in other orders, these trials are only that.
        by_channel = standard[cut:].unflatten(1, (signal.shape[1], -1))
        orders = torch.rand(by_channel.shape[:2], generator=torch.Generator().manual_seed(0)).argsort(dim=1)
        shuffled = by_channel.take_along_dim(orders[..., None].to(signal.device), dim=1).flatten(1)
        of_trials, loudest = self._shares(standard[cut:]).quantile(0.05), _loudness(standard).quantile(0.99)
        if (of_shuffled := self._shares(shuffled).quantile(0.9)) < of_trials:
            of_noise = max(of_noise, float(of_shuffled))
        self.limits = torch.tensor([of_noise, float(of_trials), _LOUDER * float(loudest)])

    def forward(self, signal: Tensor) -> Tensor:
        """`(trial,)`, from 0 to 1."""
        features = binned(signal, _BINS)
        if not len(self.limits):
            return features.new_ones(len(features))
        (of_noise, of_trials, loudest), standard = self.limits.tolist(), (features - self.centre) / self.spread
        is_quiet = (loudest / _loudness(standard).clamp(min=1e-30)).clamp(max=1) ** 4
        if of_trials <= of_noise:  # the training trials themselves look like noise
            return is_quiet
        return is_quiet * ((self._shares(standard) - of_noise) / (of_trials - of_noise)).clamp(0, 1)

    def _shares(self, standard: Tensor) -> Tensor:
        return (functional.normalize(standard) @ self.directions.T).square().sum(dim=1)


def _loudness(standard: Tensor) -> Tensor:
    return standard.square().mean(dim=1).sqrt()


def _take_stored_shapes(layer: Familiarity, state: Mapping[str, Tensor], prefix: str, *_: Any) -> None:
    assert isinstance(state, dict)
    for name in dict(layer.named_buffers()):
        setattr(layer, name, torch.empty_like(state.setdefault(prefix + name, torch.zeros(0))))
