"""What the rhythms over the motor cortex do in a task, stored at fixed sites and solved for any cap."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
import torch
from pydantic import Field
from torch import Tensor
from torch.nn import functional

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

# None is near the eyes or the visual cortex.
SITES = (
    *(f"{row}{column}" for row in ("FC", "C", "CP", "P") for column in "531z246"),
    *("F3", "Fz", "F4", "T7", "T8"),
)
BANDS = ((8, 11), (11, 14), (14, 20), (20, 30))
# Seconds after the cue at which each part begins. Before the first, the eyes move and the brain answers the cue.
PARTS = (0.5, 2.0)
_SHORTEST_PART = 0.4
_OVER_THE_HANDS = {
    "left": {"C1", "C3", "C5", "FC1", "FC3", "FC5", "CP1", "CP3", "CP5"},
    "right": {"C2", "C4", "C6", "FC2", "FC4", "FC6", "CP2", "CP4", "CP6"},
}
_SHARPENING = 1.5  # a power of the change's eigenvalues, whose small ones are mostly noise


@register_model("rhythms", any_shape=True, defaults={"recipe": EEG_RECIPE, **CLOSED_FORM})
class Rhythms(TaskNetwork):
    """EEG of imagined movement on any cap: it knows how the mu and beta rhythms change, and needs no labels.

    Args:
        mirrored: Each class is the other with the head's sides swapped, as left and right hand are.
        slow: A person's labels may also use what lies below 8 Hz, where the eyes show. Nothing is known of those bands.
        shrinkage: What is added to the channels' correlations before whitening.

    Paper:
        None. It was designed for brainzoo.
    """

    modality, window = "eeg", 4.0
    follows = True  # the two sides' balance drifts by about as much as 20 labels are worth
    mixing: Tensor  # (row, site)

    def __init__(
        self,
        shape: Shape,
        *,
        mirrored: bool = True,
        slow: bool = True,
        shrinkage: Annotated[float, Field(gt=0, le=1)] = 0.02,
    ) -> None:
        parts = _parts(shape)
        bands = (*BANDS, *SLOW_BANDS, (4, 8)) if slow else BANDS
        covariances = BandCovariances(shape, bands, list(parts.values()) or [slice(0, shape.n_times)], len(SITES))
        tangent, square = Tangent(covariances.n_bands, covariances.n_rows), (len(BANDS), len(SITES), len(SITES))
        knowledge = {"usual": torch.zeros(square), "change": torch.zeros(len(PARTS), *square)}
        super().__init__(shape, covariances.n_parts * covariances.n_bands * tangent.width, knowledge)
        self.covariances, self.tangent, self.parts = covariances, tangent, list(parts)
        self.mirrored, self.shrinkage = mirrored, shrinkage
        self.bands = [at for at in covariances.bands if at < len(BANDS)]
        self.register_buffer("mixing", torch.zeros(covariances.n_rows, len(SITES)))

    def describe(self, signal: Tensor) -> Tensor:
        return self.tangent(self.covariances(signal)).flatten(1)

    def measure(self, signal: Tensor, for_task: bool) -> None:
        if for_task:
            self._place(signal)
        else:
            self.covariances.take_all(signal)
        self.tangent.whiteners.copy_(whitener(usual_covariance(self.covariances.of(signal)), self.shrinkage))

    def expected(self, features: Tensor) -> Tensor:
        """The other people's change, as this cap would have recorded it and as it looks after whitening."""
        mixing, bands = self.mixing.double(), self.bands
        through = whitener(mixing @ self.known("usual")[bands].double() @ mixing.T, self.shrinkage) @ mixing
        sizes, axes = torch.linalg.eigh(through @ self.known("change")[self.parts][:, bands].double() @ through.mT)
        sharpened = axes * (sizes.sign() * sizes.abs() ** _SHARPENING)[..., None, :] @ axes.mT
        n_unknown = self.covariances.n_bands - len(bands)
        return functional.pad(self.tangent.coordinates(sharpened), (0, 0, 0, n_unknown)).flatten().float()

    def lesson(self, signal: Tensor, is_positive: Tensor) -> Lesson:
        """Each class's mean waveform is taken out first, so nothing that is locked to the cue is learnt."""
        self._place(signal)
        is_whole = len(self.parts) == len(PARTS) and len(self.bands) == len(BANDS)
        if not (is_whole and torch.equal(self.mixing.T @ self.mixing, torch.eye(len(SITES)))):
            raise CannotSeeError(f"rhythms learns from trials of 0 to 3 s or more, with {listing(SITES, 40)}.")
        means = torch.stack([signal[~is_positive].mean(dim=0), signal[is_positive].mean(dim=0)])
        covariances = (self.mixing.T @ self.covariances.of(signal - means[is_positive.long()]) @ self.mixing).double()
        covariances = covariances[:, :, : len(BANDS)]
        usual = usual_covariance(covariances)
        turn, gains = whitener(usual, self.shrinkage), diagonal(usual).rsqrt()
        white = turn @ covariances @ turn.mT
        white /= diagonal(white).mean(dim=-1)[..., None, None] + 0.3  # or one artefact would be the whole change
        change = white[is_positive].mean(dim=0) - white[~is_positive].mean(dim=0)
        return {"usual": usual * gains[..., None] * gains[..., None, :], "change": change}

    def know(self, studies: Sequence[Sequence[Lesson]]) -> None:
        usual, change = (
            torch.stack([person[name] for people in studies for person in people]).mean(dim=0)
            for name in ("usual", "change")
        )
        if self.mirrored:
            swapped = sites.mirrored(SITES)
            usual = (usual + usual[..., swapped, :][..., swapped]) / 2
            change = (change - change[..., swapped, :][..., swapped]) / 2
        back = torch.linalg.inv(whitener(usual, self.shrinkage))
        self.known("usual").copy_(usual)
        self.known("change").copy_(back @ change @ back.mT)

    def _place(self, signal: Tensor) -> None:
        names = self.shape.channel_names
        if not sites.have_places(names):
            raise CannotSeeError(
                f"It must know where the electrodes are, but these are called {listing(names)}. Give their 10-20 "
                "names with --read 'channels=[C3, Cz, C4, ...]'."
            )
        mixing = sites.as_sites(names, SITES, live_channels(signal))
        seen = sites.sites_seen(mixing, SITES)
        if blind := [side for side, needed in _OVER_THE_HANDS.items() if not seen & needed]:
            raise CannotSeeError(
                f"It reads the rhythms near C3 and C4, but {listing(names)} have no working electrode over the "
                f"{' or the '.join(blind)} motor cortex."
            )
        if np.count_nonzero(mixing.any(axis=1)) < 2:
            raise CannotSeeError("It compares the two sides of the head, so it needs a channel for each.")
        if not self.parts:
            raise CannotSeeError("It ignores the first 0.5 s after the cue, so trials must reach 1 s. Try --epoch 0 4.")
        if not self.bands:
            raise CannotSeeError(f"A signal at {self.shape.sfreq:g} Hz holds no mu or beta rhythm.")
        chosen = self.covariances.take(np.flatnonzero(mixing.any(axis=1)))
        self.mixing.zero_()[: len(chosen)] = torch.from_numpy(mixing[chosen])


def _parts(shape: Shape) -> dict[int, slice]:
    """The samples of each part that the trials reach. One that would be too short joins its neighbour."""
    early, late = (int(np.clip(round((each - (shape.start or 0)) * shape.sfreq), 0, shape.n_times)) for each in PARTS)
    lengths, shortest = (late - early, shape.n_times - late), max(2, _SHORTEST_PART * shape.sfreq)
    if min(lengths) >= shortest:
        return {0: slice(early, late), 1: slice(late, shape.n_times)}
    return {int(lengths[1] > lengths[0]): slice(early, shape.n_times)} if sum(lengths) >= shortest else {}
