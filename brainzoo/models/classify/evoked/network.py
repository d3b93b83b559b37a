"""The network: whitened slow waves, and a bank of responses from which each person's own is found."""

from collections.abc import Sequence

import numpy as np
import torch
from pydantic import PositiveInt
from torch import Tensor
from torch.nn import functional

from brainzoo.common.errors import CannotSeeError, listing
from brainzoo.data import sites
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.encoder import CLOSED_FORM
from brainzoo.models.base.registry import register_model
from brainzoo.models.base.shape import Shape
from brainzoo.models.base.task_network import EEG_RECIPE, Lesson, TaskNetwork, live_channels
from brainzoo.models.classify.evoked.pursuit import Templates, pursue
from brainzoo.models.layers.cosines import cosines, resampled
from brainzoo.models.layers.level import Expectation

_CENTRAL = "FCz FC1 FC2 Cz C3 C4 CPz CP1 CP2 CP5 CP6 Pz P3 P4 P7 P8 POz PO3 PO4 PO7 PO8 Oz O1 O2"
SITES = (*_CENTRAL.split(), "Fz", "F3", "F4", "F7", "F8", "T7", "T8", "TP9", "TP10")
SECONDS, RATE = 0.8, 50  # of the stored responses, from the event on
_FASTEST = 15.0  # Hz
_SHRINKAGE = 0.05
_TAMING = 1.3  # a trial is scaled down from this many times the usual power
_FIRMNESS = {"named": 6.0, "unnamed": 2.5, "beside labels": 1.5}
_OWN_VARIANCE = 2.0  # of a person's response around the best templates
_NOISIER = 1.5  # than usual, from which labelled trials count less
_RARE = 0.3


@register_model("evoked", any_shape=True, defaults={"recipe": EEG_RECIPE, **CLOSED_FORM})
class Evoked(TaskNetwork):
    """EEG of rare targets on any cap: it knows what the responses look like, and finds a person's own without labels.

    Args:
        templates: How many responses it stores.

    Paper:
        None. It was designed for brainzoo.
    """

    modality, window, enough_trials = "eeg", SECONDS, 1000
    usual = Expectation(share=0.15, separation=1.3)
    simulated_sites, follows, remeasures = SITES, True, True
    drift = 0.15  # a waveform has a zero, which a power has not
    basis: Tensor
    mean: Tensor
    whitener: Tensor
    gains: Tensor
    mixing: Tensor  # (channel, site); zero where the channels have no names
    soft_whitener: Tensor
    own: Tensor  # (channel, cosine): the labelled trials' difference between the classes, before whitening
    own_weight: Tensor  # the inverse of its variance, if those trials had the usual noise
    own_noise: Tensor  # (cosine, channel, channel): the covariance that they did have

    def __init__(self, shape: Shape, *, templates: PositiveInt = 256) -> None:
        times = (shape.start or 0) + torch.arange(shape.n_times) / shape.sfreq
        is_read = (times >= 0) & (times < SECONDS)
        self.times = times[is_read] if is_read.sum() > 1 else times
        n_cosines = min(len(self.times), max(2, round(2 * _FASTEST * len(self.times) / shape.sfreq)))
        size = (shape.n_channels, n_cosines)
        bank = torch.zeros(templates, len(SITES), round(SECONDS * RATE), dtype=torch.float16)
        super().__init__(shape, shape.n_channels * n_cosines, {"responses": bank})
        basis = torch.zeros(shape.n_times, n_cosines)
        basis[torch.isin(times, self.times)] = cosines(len(self.times), torch.arange(n_cosines))
        self.register_buffer("basis", basis, persistent=False)
        starts = {name: torch.zeros(size) for name in ("mean", "own")}
        starts |= {name: torch.eye(shape.n_channels) for name in ("whitener", "soft_whitener")}
        starts |= {"gains": torch.ones(n_cosines), "mixing": torch.zeros(shape.n_channels, len(SITES))}
        starts |= {"own_weight": torch.zeros(()), "own_noise": torch.zeros(n_cosines, *[shape.n_channels] * 2)}
        for name, start in starts.items():
            self.register_buffer(name, start)

    def describe(self, signal: Tensor) -> Tensor:
        white = (self.whitener @ (signal @ self.basis - self.mean) * self.gains).flatten(1)
        return white / self._taming(white)

    def measure(self, signal: Tensor, for_task: bool) -> None:
        is_used = torch.from_numpy(self._place(signal) if for_task else live_channels(signal))
        waves = signal @ self.basis
        self.mean.copy_(waves.mean(dim=0))
        waves = ((waves - self.mean) * is_used[:, None]).double()
        level = waves / _smoothed(waves.square().mean(dim=(0, 1))).sqrt()
        powers = level.square().mean(dim=(1, 2), keepdim=True)
        level = level / (powers / (_TAMING * powers.median() + 1e-30)).clamp(min=1).sqrt()
        covariance = torch.einsum("nck,ndk->cd", level, level)
        variances, axes = torch.linalg.eigh(covariance / (covariance.diagonal()[is_used].median().nan_to_num() + 1e-30))
        variances = variances.clamp(min=0)
        self.whitener.copy_(axes * (variances + _SHRINKAGE).rsqrt() @ axes.T * is_used)
        # Full whitening would blow up whatever a template has wrong. What a reference removes is taken out of it.
        self.soft_whitener.copy_(axes * (variances / (variances + 1e-3) * (variances + _SHRINKAGE) ** -0.25) @ axes.T)
        powers = (self.whitener.double() @ waves).square().sum(dim=1) / is_used.sum().clamp(min=1)
        self.gains.copy_(_smoothed(powers.median(dim=0).values).rsqrt())

    def expected(self, features: Tensor) -> Tensor:
        return self._found(features, 0.0)

    def taught(self, trials: Batch, features: Tensor, expected: Tensor, rows: Tensor) -> Tensor:
        """The difference is kept as it was recorded, so that it still serves once the whitening has changed."""
        waves, truth = trials.signal[rows] @ self.basis - self.mean, trials.target[rows] == 1
        waves = waves / self._taming((self.whitener @ waves * self.gains).flatten(1))[..., None]
        self.own.copy_(waves[truth].mean(dim=0) - waves[~truth].mean(dim=0))
        self.own_weight.fill_(float(truth.sum() * (~truth).sum()) / len(truth))
        shares = torch.where(truth, 1 / truth.sum(), 1 / (~truth).sum()).square() * self.own_weight
        self.own_noise.copy_(torch.einsum("n,nck,ndk->kcd", shares, waves, waves))
        return self._found(features, float(self.own_weight))

    def follow(self, signal: Tensor) -> None:
        """More trials than it has met show the noise and the response better, even without their labels."""
        if len(signal) <= self.n_settled:
            super().follow(signal)
            return
        earlier_mean, above_it = self.mean.clone(), float(self.level[0] / self.level[1])
        features = self._measured(signal, for_task=True)
        contrast = self._found(features, float(self.own_weight))
        earlier = (self.whitener @ (earlier_mean - self.mean) * self.gains).flatten() - self.centre
        self._find_level_anew(features, contrast, float(earlier @ contrast + above_it * contrast.norm()))

    def suspected_class(self, features: Tensor, target: Tensor) -> int:
        """In brief trials of which one class is rare and scattered, that class is taken for the target."""
        rare = int(target.double().mean() < 0.5)
        is_rare = target == rare
        is_scattered = (is_rare[1:] & is_rare[:-1]).sum() <= is_rare.sum() / 2
        if is_rare.double().mean() <= _RARE and is_scattered and self.shape.n_times <= 2 * SECONDS * self.shape.sfreq:
            return rare
        return super().suspected_class(features, target)

    def lesson(self, signal: Tensor, is_positive: Tensor) -> Lesson:
        mixing = sites.as_sites(self.shape.channel_names, SITES, np.ones(self.shape.n_channels, bool))
        if not (mixing.sum(axis=0) == 1).all() or self.times[-1] - self.times[0] < 0.9 * SECONDS:
            raise CannotSeeError(f"evoked learns from trials of 0 to {SECONDS} s, with {listing(SITES, 40)}.")
        difference = (signal[is_positive].mean(dim=0) - signal[~is_positive].mean(dim=0)) @ self.basis
        smooth = torch.from_numpy(mixing).float().T @ difference @ self._own_basis.T
        response = resampled(smooth, self.times, torch.arange(round(SECONDS * RATE)) / RATE)
        return {"response": response / response.square().mean().sqrt().clamp(min=1e-30)}

    def know(self, studies: Sequence[Sequence[Lesson]]) -> None:
        """The studies take turns in filling the bank."""
        bank = self.known("responses")
        for at in range(len(bank)):
            people = studies[at % len(studies)]
            bank[at] = people[at // len(studies) % len(people)]["response"]

    @property
    def _own_basis(self) -> Tensor:
        return self.basis[self.basis[:, 0] != 0]

    def _taming(self, white: Tensor) -> Tensor:
        n_used = self.whitener.abs().sum(dim=0).sign().sum().clamp(min=1)
        return (white.square().sum(dim=1, keepdim=True) / (_TAMING * n_used * len(self.gains))).clamp(min=1).sqrt()

    def _own_difference(self) -> Tensor:
        """Whitened. Where the labelled trials were noisier than the rest, as with an artefact, they count less."""
        noise = self.gains[:, None, None] ** 2 * (self.whitener @ self.own_noise @ self.whitener.T)
        in_space, axes = torch.linalg.eigh(noise.mean(dim=0))
        in_time = noise.diagonal(dim1=1, dim2=2).mean(dim=1) / in_space.mean().clamp(min=1e-12)
        excess = (in_space[:, None] * _smoothed(in_time) / _NOISIER).clamp(min=1)
        return axes @ (axes.T @ (self.whitener @ self.own * self.gains) / excess)

    def _found(self, features: Tensor, weight: float) -> Tensor:
        """weight: of the labelled trials."""
        stored = self.known("responses").float()
        bank = resampled(stored, torch.arange(stored.shape[2]) / RATE, self.times) @ self._own_basis * self.gains
        if self.mixing.any():
            patterns, _, courses = torch.linalg.svd(self.soft_whitener @ self.mixing @ bank, full_matrices=False)
            patterns, courses, firmness = patterns[..., 0], courses[:, 0], _FIRMNESS["named"]
        else:
            courses = functional.normalize(bank[:, : len(_CENTRAL.split())].mean(dim=1), dim=1)
            patterns = functional.normalize(self.whitener.any(dim=0).float().expand(len(bank), -1), dim=1)
            firmness = _FIRMNESS["unnamed"]
        trials = features.unflatten(1, self.own.shape)
        if not weight:
            return pursue(Templates(courses, patterns, firmness), trials).flatten()
        difference = self._own_difference()
        response = pursue(Templates(courses, patterns, _FIRMNESS["beside labels"]), trials, difference, weight)
        # The labels then correct it, most along the courses that responses usually take.
        variances, axes = torch.linalg.eigh(torch.einsum("tsk,tsl->kl", bank, bank).double())
        variances = variances.clamp(min=0) ** 0.7
        variances *= _OWN_VARIANCE / variances.sum() / self.whitener.any(dim=0).sum()
        shrinking = (axes * (variances / (variances + 1 / weight)) @ axes.T).float()
        return (response + (difference - response) @ shrinking).flatten()

    def _place(self, signal: Tensor) -> np.ndarray:
        """Returns which channels are used."""
        names, is_live = self.shape.channel_names, live_channels(signal)
        if self.times[0] > 0.3 or not 0.45 <= self.times[-1] < SECONDS or self.shape.sfreq < _FASTEST:
            raise CannotSeeError("It reads brief waves from 0.3 to 0.5 s after the event. Try --epoch 0 0.8.")
        if not sites.have_places(names):
            self.assumption = (
                "The channels have no 10-20 names, so they are taken to lie over the middle and the back of the "
                "head, against an ear or a mastoid."
            )
            self.mixing.zero_()
            return is_live
        mixing = sites.as_sites(names, SITES, is_live)
        if not sites.sites_seen(mixing, SITES) & {*_CENTRAL.split(), "TP9", "TP10"}:
            raise CannotSeeError(
                f"It reads waves over the middle and the back of the head, such as at Cz and Pz, where "
                f"{listing(names)} have no working electrode."
            )
        self.mixing.copy_(torch.from_numpy(mixing))
        return np.abs(mixing).sum(axis=1) > 0


def _smoothed(spectrum: Tensor) -> Tensor:
    padded = torch.cat([spectrum[:1], spectrum, spectrum[-1:]])
    return 0.2 * padded[:-2] + 0.6 * spectrum + 0.2 * padded[2:] + 1e-8 * spectrum.max() + 1e-30
