"""The forecasters of Lights in the Brain (Kran 2021)."""

from collections.abc import Sequence

import torch
from einops import rearrange
from pydantic import PositiveInt
from torch import Tensor, nn

from brainzoo.common.settings import Fraction, Name
from brainzoo.models.cnn1d import dense_block
from brainzoo.models.forecaster import FINETUNING, SCHEDULE, Forecaster
from brainzoo.models.registry import register_model
from brainzoo.models.shape import Shape

_DEFAULTS = {"recipe": [{"name": "zscore", "by": "type"}], "training": SCHEDULE, "finetune": FINETUNING}


@register_model("lstm_forecaster", task="forecast", defaults=_DEFAULTS)
class LSTMForecaster(Forecaster):
    """Stacked LSTMs that forecast one channel or all from the recent past of all (Lights in the Brain)."""

    def __init__(
        self,
        shape: Shape,
        *,
        window: PositiveInt = 39,
        horizon: PositiveInt = 16,
        target: Name | None = None,
        depth: PositiveInt = 3,
        bidirectional: bool = True,
        units: PositiveInt = 100,
        dense: PositiveInt = 128,
        dropout: Fraction = 0.5,
        residual: bool = True,
    ) -> None:
        super().__init__(shape, target, residual)
        width = units * (1 + bidirectional)
        self.lstms = nn.ModuleList(
            nn.LSTM(n_in, units, batch_first=True, bidirectional=bidirectional)
            for n_in in [shape.n_channels * (1 + residual), *[width] * (depth - 1)]
        )
        self.dense = dense_block(width, dense, dropout)
        self.head = self.make_head(dense, self.n_targets)

    def layers(self) -> Sequence[nn.Module]:
        return [*self.lstms, self.dense]

    def forward_features(self, signal: Tensor) -> Tensor:
        steps = rearrange(self.views(signal), "window channel view time -> window time (channel view)")
        for lstm in self.lstms:
            steps, (last, _) = lstm(steps)
        return self.dense(torch.cat(last.unbind(), dim=1))


@register_model("dense_forecaster", task="forecast", defaults=_DEFAULTS)
class DenseForecaster(Forecaster):
    """Dense layers that see only the past of the channel they forecast (Lights in the Brain)."""

    def __init__(
        self,
        shape: Shape,
        *,
        window: PositiveInt = 39,
        horizon: PositiveInt = 16,
        target: Name | None = None,
        units: PositiveInt = 100,
        dense: PositiveInt = 128,
        dropout: Fraction = 0.5,
        residual: bool = True,
    ) -> None:
        super().__init__(shape, target, residual, crosses=False)
        self.blocks = nn.Sequential(
            dense_block(shape.n_times * (1 + residual), units, 0), dense_block(units, dense, dropout)
        )
        self.head = self.make_head(dense, 1)

    def layers(self) -> Sequence[nn.Module]:
        return list(self.blocks)

    def forward_features(self, signal: Tensor) -> Tensor:
        return self.blocks(self.views(signal)[:, self.targets].flatten(2)).flatten(1)

    def forward_head(self, features: Tensor) -> Tensor:
        return self.head(features.unflatten(1, (self.n_targets, -1)))
