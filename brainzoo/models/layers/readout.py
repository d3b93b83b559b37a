"""Many values down to fewer features, along the directions that varied most in pretraining."""

import torch
from torch import Tensor, nn

_KEPT = 1.0  # beside a standardised value's variance of 1: the say of earlier directions, when pretraining goes on


class Readout(nn.Module):
    """It starts as a random projection. `fit` turns that into the nearest basis of the strongest directions.

    Each feature stays a mixture of them. A user's scaler would otherwise raise the weakest to the strongest's size.
    """

    weight: Tensor
    centre: Tensor
    spread: Tensor
    is_fitted: Tensor

    def __init__(self, n_values: int, n_features: int) -> None:
        super().__init__()
        self.register_buffer("weight", torch.randn(n_values, n_features) / n_values**0.5)
        self.register_buffer("centre", torch.zeros(n_values))
        self.register_buffer("spread", torch.ones(n_values))
        self.register_buffer("is_fitted", torch.tensor(False))

    def forward(self, values: Tensor) -> Tensor:
        return ((values - self.centre) / self.spread) @ self.weight

    def fit(self, mean: Tensor, covariance: Tensor) -> None:
        """A second fit keeps the first one's scale, and those of its directions that the new data does not outweigh."""
        if not self.is_fitted:
            spread = covariance.diagonal().sqrt()
            self.centre.copy_(mean)
            self.spread.copy_(spread.clamp(min=0.1 * float(spread.mean()) + 1e-9))
        earlier, say = self.weight.double(), _KEPT if self.is_fitted else 1e-3
        standard = covariance.double() / self.spread / self.spread[:, None]
        axes = torch.linalg.eigh(standard + say * earlier @ earlier.T).eigenvectors[:, -earlier.shape[1] :]
        left, _, right = torch.linalg.svd(axes.T @ earlier)
        self.weight.copy_(axes @ left @ right)
        self.is_fitted.fill_(True)
