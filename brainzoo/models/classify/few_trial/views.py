"""The tables of features as the relevance model sees them: what each row and column is, and which are neighbours.

Besides the four of `Features` there are two that the labels choose. Both hold the evoked response along the few
directions in which the classes differ most: `components` resolves time, and `waves` frequency.
"""

import functools
from dataclasses import dataclass

import numpy as np
import torch
from einops import einsum
from torch import Tensor
from torch.nn import functional

from brainzoo.models.classify.few_trial.features import Features
from brainzoo.models.classify.few_trial.grids import Columns

VIEWS = ("evoked", "components", "waves", "bands", "bursts", "lines")
CHOSEN_BY_LABELS = ("components", "waves")
N_ROW_TRAITS, N_COLUMN_TRAITS = 11, 6

_N_OVERALL, _N_PER_BAND = 3, 2  # components
_NEIGHBOURHOOD = 0.35  # radians on the head, about the step between electrodes of the 10-10 system
_HARMONICS = (1, 2, 3, 1 / 2, 1 / 3, 3 / 2, 2 / 3)


@dataclass(frozen=True)
class View:
    columns: Columns
    row_traits: Tensor  # (row, trait): its kind, and its place on the head
    column_traits: Tensor  # (column, trait): its band and its time
    channels: Tensor  # (row, channel): how much of the row belongs to each channel
    row_pools: tuple[Tensor, ...]  # (pooled row, row): over neighbours, over the leading rows, and over all
    column_pools: tuple[Tensor, ...]  # (column, pooled column): near, wide, related, and over all


def sizes_of_views(features: Features) -> dict[str, tuple[int, int]]:
    """Each view's numbers of rows and columns."""
    sizes = {name: (n_rows, len(columns)) for name, (n_rows, columns) in features.tables.items()}
    n_channels, n_tiles = sizes["evoked"]
    n_overall, n_per_band = min(_N_OVERALL, n_channels), min(_N_PER_BAND, n_channels)
    return sizes | {"components": (n_overall + n_per_band, n_tiles), "waves": (n_overall, n_tiles)}


class Views:
    """start: seconds from the event to a trial's first sample, if that is known."""

    def __init__(self, features: Features, start: float | None) -> None:
        self.features, self.start, grids = features, start, features.grids
        places, identity = features.places, torch.eye(len(features.places))
        is_known = places.any(dim=1)
        angles = (places @ places.T).clamp(-1, 1).acos()
        self._near = torch.maximum(
            (-0.5 * (angles / _NEIGHBOURHOOD) ** 2).exp() * is_known * is_known[:, None], identity
        )
        self.n_overall, self.n_per_band = min(_N_OVERALL, len(places)), min(_N_PER_BAND, len(places))
        self.band_of_tile = torch.from_numpy(np.unique(grids.tiles.low, return_inverse=True)[1])

        nowhere, axes = identity[:1] * 0, features.line_axes.square()
        rows = {
            "evoked": [identity],
            "components": [nowhere] * (self.n_overall + self.n_per_band),
            "waves": [nowhere] * self.n_overall,
            "bands": [nowhere, identity, identity[features.pairs].mean(dim=0)],
            "bursts": [identity],
            "lines": [nowhere, nowhere, identity, axes[features.axis_pairs].mean(dim=0)],
        }
        columns = {name: each for name, (_, each) in features.tables.items()}
        columns |= {"components": grids.tiles, "waves": grids.waves}
        n_leading = {"components": 1, "waves": 1, "bands": 2, "lines": 2}
        self.of = {
            name: self._view(name, columns[name], rows[name], n_leading.get(name, 1))
            for name in VIEWS
            if name in columns
        }

    def directions(self, evoked_means: Tensor, counts: Tensor) -> Tensor:
        """`(..., component, channel, band)` from the classes' mean evoked responses `(..., class, channel, tile)`."""
        means = evoked_means * counts.sqrt()[:, None, None]
        near, wide, *_ = self.of["evoked"].column_pools
        excess = means.square().mean(dim=(-3, -2)) * len(counts) / max(1, len(counts) - 1) - 1
        shares = torch.stack([excess @ pool / pool.sum(dim=0) for pool in (near, wide)]).clamp(min=0).sum(dim=0) + 1e-3
        in_band = functional.one_hot(self.band_of_tile).T.bool()
        weighted = (means * shares[..., None, None, :].sqrt()).transpose(-3, -2)
        parts = [weighted[..., band].flatten(-2) for band in in_band]
        scatter = torch.stack([part @ part.mT for part in parts], dim=-3)
        closeness = 0.3 ** (torch.arange(len(in_band)) - torch.arange(len(in_band))[:, None]).abs()
        per_band = _strongest(einsum(closeness, scatter, "band other, ... other a b -> ... band a b"), self.n_per_band)
        overall = _strongest(scatter.sum(dim=-3, keepdim=True), self.n_overall).expand(*per_band.shape[:-1], -1)
        return torch.cat([overall, per_band], dim=-1).transpose(-3, -1)

    def tables(self, features: Tensor, directions: Tensor) -> dict[str, Tensor]:
        """`(..., item, feature)` to each view's `(..., item, row, column)`."""
        tables = self.features.split(features)
        by_tile = directions[..., None, :, :, :].index_select(-1, self.band_of_tile)
        components = by_tile[..., 0, :] * tables["evoked"][..., None, 0, :]
        for channel in range(1, by_tile.shape[-2]):
            components.addcmul_(by_tile[..., channel, :], tables["evoked"][..., None, channel, :])
        waves = self._by_segment(components[..., : self.n_overall, :], self.features.to_tiles.T)
        tables |= {"components": components, "waves": waves}
        return {name: tables[name] for name in self.of}

    def fold(self, weights: dict[str, Tensor], directions: Tensor) -> Tensor:
        """Weights `(class, row, column)` on each view, as the weights on the features that score the same."""
        from_waves = self._by_segment(weights["waves"], self.features.to_tiles)
        components = weights["components"] + functional.pad(from_waves, (0, 0, 0, self.n_per_band))
        spread = (components[:, :, None] * directions[..., self.band_of_tile]).sum(dim=1)
        folded = weights | {"evoked": weights["evoked"] + spread}
        return torch.cat([folded[name].flatten(1) for name in self.features.tables], dim=1)

    def _by_segment(self, table: Tensor, transform: Tensor) -> Tensor:
        return (table.reshape(-1, len(transform)) @ transform).view(*table.shape[:-1], -1)

    def _view(self, name: str, columns: Columns, blocks: list[Tensor], n_leading: int) -> View:
        channels = torch.cat(blocks)
        kinds = torch.cat([torch.full((len(block),), at) for at, block in enumerate(blocks)])
        x, y, z = (channels @ self.features.places).T
        sideways = channels @ self.features.places[:, 0].abs()
        known = channels @ self.features.places.any(dim=1).float()
        place = torch.stack([sideways, y, z, known, known - (x**2 + y**2 + z**2).sqrt(), y.abs()], dim=1)
        shared = channels @ self._near @ channels.T
        neighbours = torch.maximum(shared * (shared > 1e-3), torch.eye(len(channels)))
        row_pools = neighbours, (kinds < n_leading).float()[None], torch.ones(1, len(channels))
        return View(
            columns,
            torch.cat([functional.one_hot(kinds, 5), 2 * place], dim=1),
            self._column_traits(columns),
            channels,
            tuple(functional.normalize(pool, dim=1) for pool in row_pools),
            _column_pools(name, columns),
        )

    def _column_traits(self, columns: Columns) -> Tensor:
        """Smooth in frequency, so that no single flicker of the pretraining data can be singled out."""
        is_timed = np.full(len(columns), self.start is not None)
        traits = [
            1.5 * np.log((columns.frequency + 2) / 16),
            np.log1p(columns.high - columns.low) - 1,
            is_timed * (np.arcsinh((columns.time + (self.start or 0)) / 0.2) - 1.2),
            is_timed,
            2 * columns.time / self.features.grids.seconds - 1,
            columns.frequency / 30 - 1,
        ]
        return torch.tensor(np.column_stack(traits), dtype=torch.float32)


@functools.lru_cache(maxsize=128)
def _column_pools(name: str, columns: Columns) -> tuple[Tensor, ...]:
    return tuple(functional.normalize(torch.tensor(pool).float(), dim=0) for pool in _closeness(name, columns))


def _closeness(name: str, columns: Columns) -> list[np.ndarray]:
    def bell(distances: np.ndarray, width: np.ndarray | float) -> np.ndarray:
        # Cut off, since sums of numbers near zero are slow on some processors.
        return np.exp(-0.5 * (distances / width) ** 2) * (np.abs(distances) < 4 * width)

    frequency, time, width = columns.frequency, columns.time, columns.high - columns.low
    apart, later, everything = frequency[:, None] - frequency, time[:, None] - time, np.ones((len(columns), 1))
    if name in ("lines", "waves"):
        resolution = width[0] * (1 if name == "waves" else 0.5)
        harmonics = np.max([bell(frequency[:, None] - ratio * frequency, resolution) for ratio in _HARMONICS], axis=0)
        return [bell(apart, resolution), bell(apart, 2 + resolution), harmonics, everything]
    if name == "bands":
        is_rhythm = (frequency >= 8) & (frequency <= 30)
        return [bell(apart, 2), bell(apart, 6), 1.0 * (is_rhythm[:, None] == is_rhythm), everything]
    length, same_band = columns.last - columns.first, apart == 0
    return [same_band * bell(later, np.maximum(length, 0.1)), 1.0 * same_band, bell(later, 0.12), everything]


def _strongest(scatter: Tensor, count: int) -> Tensor:
    """`(..., channel, count)`: the leading eigenvectors. A few powers find them faster than a full solver would."""
    if scatter.shape[-1] <= 16:
        return torch.linalg.eigh(scatter)[1].flip(-1)[..., :count]
    scatter = scatter / scatter.diagonal(dim1=-2, dim2=-1).sum(dim=-1).clamp(min=1e-30)[..., None, None]
    basis = torch.randn(scatter.shape[-1], count + 3, generator=torch.Generator().manual_seed(0))
    for _ in range(3):
        basis = torch.linalg.qr(scatter @ (scatter @ basis))[0]
    return basis @ torch.linalg.eigh(basis.mT @ scatter @ basis)[1].flip(-1)[..., :count]
