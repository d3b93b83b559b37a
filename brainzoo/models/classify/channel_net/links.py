"""How the regions of the head move together: the logarithm of their covariance in each of five bands."""

import math
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

_EDGES = (1, 4, 8, 13, 22, 45)  # in Hz, for EEG at 96 Hz
_TAPS, _NYQUIST = 97, 48
_SQUARINGS = 9  # eigenvalues below 2 ** -9 of their sum are hardly told apart, as with shrinkage


class Links(nn.Module):
    """`(window, region, time)` to `(window, link)`. The regions' mean is taken out, so no reference matters."""

    filters: Tensor
    upper: Tensor

    def __init__(self, n_regions: int) -> None:
        super().__init__()
        bands = [_band_pass(low / _NYQUIST, high / _NYQUIST).tolist() for low, high in pairwise(_EDGES)]
        rows, columns = torch.triu_indices(n_regions, n_regions)
        self.register_buffer("filters", torch.tensor(bands)[:, None])
        self.register_buffer("upper", n_regions * rows + columns)
        self.size = len(bands) * len(rows)

    def forward(self, signal: Tensor) -> Tensor:
        signal = signal - signal.mean(dim=2, keepdim=True)
        floor = 1e-6 * signal.square().mean(dim=2).sum(dim=1)[:, None, None, None] + 1e-24
        signal = signal - signal.mean(dim=1, keepdim=True)
        bands = functional.conv1d(signal.flatten(0, 1)[:, None], self.filters, padding=_TAPS // 2)
        bands = bands.unflatten(0, signal.shape[:2]).transpose(1, 2)
        logs = soft_log(bands @ bands.mT / signal.shape[2], floor)
        return logs.flatten(2).index_select(2, self.upper).flatten(1)


def soft_log(covariances: Tensor, floor: Tensor) -> Tensor:
    """The matrix logarithm, up to a constant. It needs only products, since ONNX has no eigenvectors.

    For a share x, the sum of (1 - x) ** 2 ** k over k counts how often x can be doubled before it reaches 1.
    """
    identity = torch.eye(covariances.shape[-1], device=covariances.device)
    total = (covariances * identity).sum(dim=(-2, -1), keepdim=True) + floor
    power = doublings = identity - covariances / total
    for _ in range(_SQUARINGS):
        power = power @ power
        doublings = doublings + power
    return total.log() * identity - math.log(2) * doublings


def _band_pass(low: float, high: float) -> np.ndarray:
    """A windowed sinc, with a gain of 1 in the middle of its band."""
    lags = np.arange(_TAPS) - _TAPS // 2
    taps = np.hamming(_TAPS) * (high * np.sinc(high * lags) - low * np.sinc(low * lags))
    return taps / (taps @ np.cos(np.pi * lags * (low + high) / 2))
