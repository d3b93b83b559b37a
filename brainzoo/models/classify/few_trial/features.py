"""From a trial to four tables of features, one for each way in which EEG can tell a class.

All four are taken from the signal after whitening, in space and in frequency, which the person's trials set without
their labels. The whitening is symmetric, so each channel still stands for its place on the head.
"""

from collections.abc import Iterator
from itertools import zip_longest

import numpy as np
import torch
from einops import einsum, rearrange
from torch import Tensor, nn

from brainzoo.models.base.shape import Shape
from brainzoo.models.classify.few_trial.grids import Columns, grids_for

_SHRINKAGE = 0.01  # of the mean variance, added in every direction before whitening
_MOST_PAIRS = 192
_MOST_LINE_AXES = 8
_VALUES_PER_CHUNK = 1 << 17
_TINY = 1e-10


class Features(nn.Module):
    """Each table is `(row, column)`, and they are flattened side by side.

    evoked: a row per channel; the signal itself, as short waves of each band.
    bands: the log power over all channels, each channel's share of it, and the correlations of neighbours.
    bursts: a row per channel; its log power in a few bands and parts of the trial.
    lines: power at single frequencies against that around them: over all channels, in the direction where it is
        strongest, and in each channel. Then the correlations between up to eight directions.
    """

    places: Tensor  # (channel, 3), zero where unknown
    pairs: Tensor  # (2, pair)
    gains: Tensor
    whiteners: Tensor
    line_axes: Tensor
    line_filters: Tensor
    centre: Tensor
    spread: Tensor
    cosines: Tensor
    knots: Tensor
    to_tiles: Tensor
    to_lines: Tensor
    surroundings: Tensor
    to_waves: Tensor
    to_bursts: Tensor
    axis_pairs: Tensor

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.grids = grids = grids_for(shape.n_times, shape.sfreq)
        n_channels, n_axes = shape.n_channels, min(shape.n_channels, _MOST_LINE_AXES)
        n_pairs = min(n_channels * (n_channels - 1) // 2, max(_MOST_PAIRS, 3 * n_channels))
        fixed = {name: getattr(grids, name) for name in ("cosines", "knots", "to_tiles", "to_lines", "surroundings")}
        for name, values in (fixed | dict(zip(("to_waves", "to_bursts"), grids.to_bursts, strict=True))).items():
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32), persistent=False)
        self.register_buffer("axis_pairs", torch.triu_indices(n_axes, n_axes, 1), persistent=False)

        tables = {
            "evoked": (n_channels, grids.tiles),
            "bands": (1 + n_channels + n_pairs, grids.bands),
            "bursts": (n_channels, grids.bursts),
            "lines": (2 + n_channels + self.axis_pairs.shape[1], grids.lines),
        }
        self.tables: dict[str, tuple[int, Columns]] = {name: each for name, each in tables.items() if len(each[1])}
        self.size = sum(n_rows * len(columns) for n_rows, columns in self.tables.values())
        learnt = {
            "places": torch.zeros(n_channels, 3),
            "pairs": torch.zeros(2, n_pairs, dtype=torch.int64),
            "gains": torch.ones(grids.length),
            "whiteners": torch.eye(n_channels).repeat(len(grids.knots), 1, 1),
            "line_axes": torch.eye(n_axes, n_channels),
            "line_filters": torch.zeros(n_axes, len(grids.lines)),
            "centre": torch.zeros(self.size),
            "spread": torch.ones(self.size),
        }
        for name, start in learnt.items():
            self.register_buffer(name, start)

    def forward(self, signal: Tensor) -> Tensor:
        """`(trial, channel, time)` to `(trial, feature)`, in units of each feature's usual spread."""
        return (self._unscaled(self._whiten(self._coefficients(signal))) - self.centre) / self.spread

    def split(self, features: Tensor) -> dict[str, Tensor]:
        """`(..., feature)` to each table's `(..., row, column)`."""
        sizes = [(n_rows, len(columns)) for n_rows, columns in self.tables.values()]
        parts = features.split([n_rows * n_columns for n_rows, n_columns in sizes], dim=-1)
        return {name: part.unflatten(-1, size) for name, part, size in zip(self.tables, parts, sizes, strict=True)}

    def place(self, directions: np.ndarray) -> None:
        """Neighbours are the channels nearest on the head, or else in the order of the file."""
        self.places.copy_(torch.from_numpy(directions))
        first, second = torch.triu_indices(len(directions), len(directions), 1)
        is_known = self.places[first].any(dim=1) & self.places[second].any(dim=1)
        distances = torch.where(
            is_known, (self.places[first] - self.places[second]).norm(dim=1), 0.3 * (second - first)
        )
        nearest = distances.round(decimals=4).argsort(stable=True)[: self.pairs.shape[1]].sort().values
        self.pairs.copy_(torch.stack([first, second])[:, nearest])

    def fit(self, signal: Tensor, keep_axes: bool = False) -> Tensor:
        """Adapt to these trials, without labels, and return their features.

        keep_axes: leave the directions of `lines` as they are, so that their features compare between people.
        """
        coefficients = [self._coefficients(chunk) for chunk in _chunks(signal)]
        self._fit_whitening(coefficients)
        whites = [each.copy_(self._whiten(each)) for each in coefficients]
        spectra = [self._spectra(each) for each in whites] if "lines" in self.tables else []
        if spectra:
            self._fit_lines(spectra, keep_axes)
        features = torch.empty(len(signal), self.size)
        parts = features.split(list(map(len, whites)))
        for part, white, own in zip_longest(parts, whites, spectra):
            part.copy_(self._unscaled(white, own))
        self.centre.copy_(features.mean(dim=0))
        features -= self.centre
        variances = self.split(torch.as_tensor(sum(part.square().sum(dim=0) for part in parts)) / len(signal))
        # A variance from few trials is unsure, so it is drawn towards that of its row.
        share = 10 / (10 + len(signal))
        drawn = [each.lerp(each.mean(dim=1, keepdim=True), share).flatten() for each in variances.values()]
        self.spread.copy_((torch.cat(drawn) + 1e-4).sqrt())
        return features.div_(self.spread)

    def _unscaled(self, white: Tensor, spectra: Tensor | None = None) -> Tensor:
        tables = {"evoked": self._evoked, "bands": self._bands, "bursts": self._bursts}
        tables["lines"] = lambda white: self._lines(self._spectra(white) if spectra is None else spectra)
        return torch.cat([tables[name](white).flatten(1) for name in self.tables], dim=1)

    def _coefficients(self, signal: Tensor) -> Tensor:
        """`(trial, channel, segment, coefficient)`."""
        n_segments, length = self.grids.n_segments, self.grids.length
        return signal[..., : n_segments * length].unflatten(2, (n_segments, length)) @ self.cosines

    def _whiten(self, coefficients: Tensor) -> Tensor:
        parts = []
        for whitener, knot, shares in zip(self.whiteners, self.knots, self.grids.knots, strict=True):
            start, stop = int(np.flatnonzero(shares)[0]), int(np.flatnonzero(shares)[-1]) + 1
            own = coefficients[..., start:stop] * (self.gains * knot)[start:stop]
            turned = (whitener @ own.flatten(2)).reshape(own.shape)
            parts.append(nn.functional.pad(turned, (start, self.grids.length - stop)))
        return sum(parts[1:], parts[0])

    def _evoked(self, white: Tensor) -> Tensor:
        """Each channel and band of a trial is brought near unit size, which tames an artefact where it is."""
        power = white.square().mean(dim=2, keepdim=True)
        local = power @ (self.knots.T / self.knots.sum(dim=1)) @ self.knots
        tamed = white / (local + 0.3 * power.mean(dim=(1, 3), keepdim=True) + _TINY).sqrt()
        return (tamed[..., : len(self.to_tiles)] @ self.to_tiles).flatten(2)

    def _bands(self, white: Tensor) -> Tensor:
        first, second = self.pairs
        columns = []
        for band in self.grids.band_slices.values():
            own = white[..., band].flatten(2)
            covariance = own @ own.mT / own.shape[2]
            power = own.square().mean(dim=2)
            power = power + 0.05 * power.mean(dim=1, keepdim=True) + _TINY
            level = power.log().mean(dim=1, keepdim=True)
            shared = covariance.flatten(1)[:, first * power.shape[1] + second]
            correlations = shared / (power[:, first].sqrt() * power[:, second].sqrt())
            columns.append(torch.cat([level, power.log() - level, correlations], dim=1))
        return torch.stack(columns, dim=2)

    def _bursts(self, white: Tensor) -> Tensor:
        power = ((white @ self.to_waves).square() @ self.to_bursts).flatten(2)
        return (power + 0.1 * power.mean(dim=(1, 2), keepdim=True) + _TINY).log()

    def _spectra(self, white: Tensor) -> Tensor:
        """`(trial, channel, part, line)`, against the power around each line. Parts are real and imaginary."""
        spectra = (white @ self.to_lines).reshape(white.shape[0], white.shape[1], -1, len(self.surroundings))
        around = spectra.square().mean(dim=(1, 2), keepdim=True) @ self.surroundings
        return spectra / (around + _TINY).sqrt()

    def _on_axes(self, spectra: Tensor) -> Tensor:
        return (self.line_axes @ spectra.flatten(2)).unflatten(2, spectra.shape[2:])

    def _lines(self, spectra: Tensor) -> Tensor:
        axes, (first, second) = self._on_axes(spectra), self.axis_pairs
        strongest = (axes * self.line_filters[:, None]).sum(dim=1, keepdim=True)
        on_axes = axes.square().mean(dim=2)
        powers = [on_axes.mean(dim=1, keepdim=True), strongest.square().mean(dim=2), spectra.square().mean(dim=2)]
        shared = (axes[:, first] * axes[:, second]).mean(dim=2)
        correlations = shared / ((on_axes[:, first] + 1) * (on_axes[:, second] + 1)).sqrt()
        return torch.cat([(torch.cat(powers, dim=1) + 0.5).log(), correlations], dim=1)

    def _fit_whitening(self, coefficients: list[Tensor]) -> None:
        n_trials = sum(map(len, coefficients))
        power = sum(each.square().mean(dim=(1, 2)).sum(dim=0) for each in coefficients)
        frequencies = torch.tensor(self.grids.frequencies, dtype=torch.float32)
        near = (-0.5 * (frequencies[:, None] - frequencies).square()).exp()
        level = torch.as_tensor(power) / n_trials
        level = level + 1e-3 * level.quantile(0.8) + 1e-30  # what a filter has removed stays small
        smooth = (near @ level.log() / near.sum(dim=1)).exp()
        self.gains.copy_(torch.maximum(smooth, level / 4).rsqrt())  # an offset or the mains must not outweigh the rest

        covariances = torch.zeros(self.whiteners.shape, dtype=torch.float64)
        for chunk in coefficients:
            flat = rearrange(chunk * self.gains, "trial channel part wave -> channel wave (trial part)")
            for covariance, knot in zip(covariances, self.knots, strict=True):
                own = (flat[:, knot > 0] * (knot[knot > 0, None] / knot.sum()).sqrt()).flatten(1)
                covariance += own @ own.T / (n_trials * self.grids.n_segments)
        variances, axes = torch.linalg.eigh(covariances)
        variances = variances.clamp(min=0) + _SHRINKAGE * variances.mean(dim=1, keepdim=True) + _TINY
        self.whiteners.copy_(axes * variances.rsqrt()[:, None] @ axes.mT)

    def _fit_lines(self, spectra: list[Tensor], keep_axes: bool) -> None:
        by_line = (rearrange(each, "trial channel part line -> line channel (trial part)") for each in spectra)
        products = torch.as_tensor(sum(each @ each.mT for each in map(Tensor.contiguous, by_line)))
        covariances = products / (sum(map(len, spectra)) * spectra[0].shape[2])
        n_axes, n_channels = self.line_axes.shape
        if n_axes < n_channels and not keep_axes:
            # The directions in which single frequencies stand out most from those around them.
            excess = covariances - einsum(covariances, self.surroundings, "line a b, line other -> other a b")
            squared = excess @ excess
            self.line_axes.copy_(_leading((squared @ squared).sum(dim=0), n_axes).T)
        self.line_filters.copy_(_leading(self.line_axes @ covariances @ self.line_axes.T, 1)[..., 0].T)


def _leading(symmetric: Tensor, count: int) -> Tensor:
    """The eigenvectors of the largest eigenvalues, as columns, with signs that are the same on every machine."""
    vectors = torch.linalg.eigh(symmetric.double())[1].flip(-1)[..., :count]
    return (vectors * vectors.gather(-2, vectors.abs().argmax(dim=-2, keepdim=True)).sign()).float()


def _chunks(signal: Tensor) -> Iterator[Tensor]:
    return iter(signal.split(max(1, _VALUES_PER_CHUNK // signal[0].numel())))
