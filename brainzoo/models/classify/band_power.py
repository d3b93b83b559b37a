"""How the power of each band changes with a mental state, stored at fixed sites and solved for any cap."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from brainzoo.common.errors import CannotSeeError, listing
from brainzoo.data import sites
from brainzoo.models.base.encoder import CLOSED_FORM
from brainzoo.models.base.registry import register_model
from brainzoo.models.base.shape import Shape
from brainzoo.models.base.task_network import EEG_RECIPE, Lesson, TaskNetwork, live_channels
from brainzoo.models.layers.band_covariances import (
    SLOW_BANDS,
    BandCovariances,
    Tangent,
    diagonal,
    usual_covariance,
    whitener,
)
from brainzoo.models.layers.level import Expectation
from brainzoo.models.layers.prior_ridge import Trust

# Fp1 and Fp2 are left out, since they mostly see the eyes.
SITES = ("F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz", "C4", "T8", "P7", "P3", "Pz", "P4", "P8", "O1", "O2")
BANDS = ((4, 8), (8, 10.5), (10.5, 13), (13, 20), (20, 30), (30, 40))
_FAST = (40, 64)  # muscles rule it, so nothing is known of it; it may still tell one person's own classes apart
_OVER_ALPHA = {"C3", "Cz", "C4", "P7", "P3", "Pz", "P4", "P8", "O1", "O2"}
_MOST_ROWS = 32
_REACH = 0.55  # radians, since these sites lie far apart
_SHRINKAGE, _FLOOR = 0.02, 0.1
_OF_THE_WHOLE = 0.5  # how much of a trial's overall power is taken out: it tells a little, and varies much


@register_model("band_power", any_shape=True, defaults={"recipe": EEG_RECIPE, **CLOSED_FORM})
class BandPower(TaskNetwork):
    """EEG of a mental state on any cap: it knows how each band's power changes, and needs no labels.

    Args:
        whitening: How far the channels are decorrelated before their power is taken, from 0 to 1.
        slow: A person's labels may also use what lies below 4 Hz, where the eyes show.

    Paper:
        None. It was designed for brainzoo.
    """

    modality, window = "eeg", 4.0
    usual = Expectation(share=0.5, separation=1.2)
    trust = Trust(own=3.0, gain=0.15)  # a person's own states differ far more than everybody's do
    whiteners: Tensor
    places: Tensor  # (row, site): each row's share of each site's change

    def __init__(
        self, shape: Shape, *, whitening: Annotated[float, Field(ge=0, le=1)] = 0.5, slow: bool = True
    ) -> None:
        bands = (*BANDS, _FAST, *(SLOW_BANDS if slow else ()))
        covariances = BandCovariances(shape, bands, [slice(0, shape.n_times)], _MOST_ROWS)
        n_bands, n_rows = covariances.n_bands, covariances.n_rows
        tangent, n_bands = Tangent(n_bands, n_rows), sum(at < len(BANDS) for at in covariances.bands)
        super().__init__(
            shape,
            n_bands * n_rows + covariances.n_bands * tangent.width,
            {"change": torch.zeros(len(BANDS), len(SITES))},
        )
        self.covariances, self.tangent, self.whitening = covariances, tangent, whitening
        self.bands = covariances.bands[:n_bands]
        self.register_buffer("whiteners", torch.eye(n_rows).repeat(n_bands, 1, 1))
        self.register_buffer("places", torch.zeros(n_rows, len(SITES)))

    def describe(self, signal: Tensor) -> Tensor:
        """The knowledge is about the powers. A person's labels can also use the finer tangent space beside them."""
        covariances = self.covariances(signal)
        return torch.cat([self._powers(covariances).flatten(1), self.tangent(covariances).flatten(1)], dim=1)

    def measure(self, signal: Tensor, for_task: bool) -> None:
        if for_task:
            self._place(signal)
        else:
            self.covariances.take_all(signal)
        usual = usual_covariance(self.covariances.of(signal))
        self.whiteners.copy_(whitener(usual, _SHRINKAGE, self.whitening)[: len(self.bands)])
        self.tangent.whiteners.copy_(whitener(usual, _SHRINKAGE))

    def expected(self, features: Tensor) -> Tensor:
        weights = (self.known("change")[self.bands] @ self.places.T).flatten()
        return torch.cat([weights, torch.zeros(features.shape[1] - len(weights))])

    def lesson(self, signal: Tensor, is_positive: Tensor) -> Lesson:
        self.measure(signal, for_task=True)
        if len(self.bands) < len(BANDS) or not sites.have_places(self.shape.channel_names):
            raise CannotSeeError("band_power learns from named electrodes, at a rate of 80 Hz or more.")
        powers = self._powers(self.covariances.of(signal))[:, 0]
        change = powers[is_positive].mean(dim=0) - powers[~is_positive].mean(dim=0)
        return {"change": change @ self.places, "count": self.places.sum(dim=0)}

    def know(self, studies: Sequence[Sequence[Lesson]]) -> None:
        total, count = (
            torch.stack([person[name] for people in studies for person in people]).sum(dim=0)
            for name in ("change", "count")
        )
        self.known("change").copy_(total / count.clamp(min=1))

    def _powers(self, covariances: Tensor) -> Tensor:
        covariances = covariances[:, :, : len(self.bands)]
        is_live = self.whiteners.abs().sum(dim=2).sign()
        logs = (diagonal(self.whiteners @ covariances @ self.whiteners.mT) + _FLOOR).log() * is_live
        return (logs - _OF_THE_WHOLE * logs.sum(dim=(2, 3), keepdim=True) / is_live.sum().clamp(min=1)) * is_live

    def _place(self, signal: Tensor) -> None:
        names, is_live = self.shape.channel_names, live_channels(signal)
        if len(self.bands) < 3:
            raise CannotSeeError(
                f"It reads the theta, alpha and beta rhythms, which {self.shape.n_times} samples at "
                f"{self.shape.sfreq:g} Hz do not hold."
            )
        if sites.have_places(names):
            mixing = np.abs(sites.as_sites(names, SITES, is_live, _REACH))
            if not sites.sites_seen(mixing, SITES) & _OVER_ALPHA:
                raise CannotSeeError(
                    f"It reads the alpha rhythm over the middle and the back of the head, where {listing(names)} "
                    "have no working electrode."
                )
        else:
            self.assumption = "The channels have no 10-20 names, so they are taken to be spread over the head."
            mixing = is_live[:, None] * np.ones(len(SITES))
        # Channels without a site come last. They help to whiten, and a person's labels may find a use for them.
        chosen = np.argsort(~mixing.any(axis=1), kind="stable")
        chosen = self.covariances.take(chosen[is_live[chosen]])
        self.places.zero_()[: len(chosen)] = torch.from_numpy(mixing / mixing.sum(1, keepdims=True).clip(min=1))[chosen]
