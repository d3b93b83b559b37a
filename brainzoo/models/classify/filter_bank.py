"""Classifiers on a bank of band-pass filters: the tangent space, common spatial patterns, and CCA for flicker."""

from typing import Annotated, Any, Self

import numpy as np
import scipy
from pydantic import AfterValidator, BeforeValidator, Field, PositiveFloat, PositiveInt
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import StandardScaler

from brainzoo.common.errors import BrainzooError
from brainzoo.metrics.temperature import fit_temperature
from brainzoo.models.base.registry import register_model
from brainzoo.models.base.shape import Shape
from brainzoo.models.layers.riemann import Tangent, TemplateCovariances
from brainzoo.models.layers.spatial import CommonSpatialPatterns, SpatialPCA

_SCALED = {"recipe": ["zscore"]}
_BANK = ((1.0, 4.0), *((low, low + 4.0) for low in range(4, 40, 4)))
_LOWEST_FLICKER = 5.0


def _in_order(band: tuple[float, float]) -> tuple[float, float]:
    if band[0] >= band[1]:
        raise BrainzooError(f"A band is its lower edge and then its upper one, unlike {list(band)}.")
    return band


Bands = Annotated[
    tuple[Annotated[tuple[PositiveFloat, PositiveFloat], AfterValidator(_in_order)], ...], Field(min_length=1)
]
Frequencies = Annotated[
    tuple[PositiveFloat, ...], BeforeValidator(lambda each: each if isinstance(each, list | tuple) else [each])
]


def band_pass(trials: np.ndarray, low: float, high: float, sfreq: float) -> np.ndarray:
    """A fourth-order Butterworth filter, forwards and backwards, on each trial mirrored at its ends."""
    waves = scipy.fft.dct(trials) * _response(trials.shape[-1], low, high, sfreq)
    return scipy.fft.idct(waves, overwrite_x=True)


def _response(n_times: int, low: float, high: float, sfreq: float) -> np.ndarray:
    """The squared gain of the filter that the bilinear transform gives."""
    warped, lowest = np.tan(np.pi * np.arange(1, n_times) / (2 * n_times)), np.tan(np.pi * low / sfreq)
    if high < sfreq / 2:
        highest = np.tan(np.pi * high / sfreq)
        outside = (warped**2 - lowest * highest) / (warped * (highest - lowest))
    else:
        outside = lowest / warped
    return np.r_[0, 1 / (1 + outside**8)]


class Band(TransformerMixin, BaseEstimator):
    def __init__(self, low: float, high: float, sfreq: float) -> None:
        self.low, self.high, self.sfreq = low, high, sfreq

    def fit(self, X: np.ndarray, y: np.ndarray | None = None) -> Self:
        self.n_times_ = X.shape[-1]
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        return band_pass(X, self.low, self.high, self.sfreq)


def _usable(bands: tuple[tuple[float, float], ...], shape: Shape) -> list[Band]:
    shape.require_times(8, "a model without filters")
    if not (usable := [Band(low, high, shape.sfreq) for low, high in bands if low < shape.sfreq / 2]):
        raise BrainzooError(f"A signal at {shape.sfreq:g} Hz holds none of these bands. Set lower 'bands'.")
    return usable


@register_model("filter_bank_tangent_space", neural=False, flatten=False, defaults=_SCALED)
def filter_bank_tangent_space(
    shape: Shape, *, bands: Bands = _BANK, max_rank: PositiveInt = 24, C: PositiveFloat = 1.0
) -> BaseEstimator:
    """The tangent space of each band's covariances, then logistic regression.

    It suits signals that lie in band power, such as motor imagery.

    Args:
        bands: The bands in Hz, as `[[low, high], ...]`. By default they are 1 to 4 Hz, and then 4 Hz wide up to 40.
        max_rank: The most principal components of the channels that are kept.
        C: The inverse of the penalty on the logistic regression. Smaller values regularise more.

    Paper:
        Barachant et al. (2012), IEEE Trans Biomed Eng 59:920, for classifying by Riemannian geometry.
    """
    # The PCA whitens, after which the arithmetic mean is as good a reference as the far slower Riemannian one.
    each_band = (
        make_pipeline(band, SpatialPCA(max_rank), TemplateCovariances(), Tangent(riemannian=False))
        for band in _usable(bands, shape)
    )
    return make_pipeline(make_union(*each_band), LogisticRegression(C=C, max_iter=1000))


@register_model("filter_bank_csp", neural=False, flatten=False, defaults=_SCALED)
def filter_bank_csp(
    shape: Shape,
    *,
    bands: Bands = _BANK,
    components: Annotated[int, Field(ge=2)] = 4,
    features: PositiveInt = 8,
    max_rank: PositiveInt = 64,
) -> BaseEstimator:
    """Common spatial patterns in each band, the best of them by ANOVA, and logistic regression (after Ang et al. 2008).

    It is the usual method for motor imagery.

    Args:
        bands: The bands in Hz, as `[[low, high], ...]`. By default they are 1 to 4 Hz, and then 4 Hz wide up to 40.
        components: The number of spatial patterns for each band and class.
        features: How many are kept for each class that stands against the others.
        max_rank: The most principal components of the channels that are kept.

    Paper:
        It follows Ang et al. (2008).
    """
    usable = _usable(bands, shape)
    each_band = (make_pipeline(band, SpatialPCA(max_rank), CommonSpatialPatterns(components)) for band in usable)
    n_against = 1 if shape.n_outputs == 2 else shape.n_outputs
    best = SelectKBest(k=n_against * min(features, len(usable)))
    return make_pipeline(make_union(*each_band), best, StandardScaler(), LogisticRegression(max_iter=1000))


def canonical_correlations(trials: np.ndarray, frequencies: np.ndarray, harmonics: int, sfreq: float) -> np.ndarray:
    """`(trial, frequency)`: the largest correlation of any mix of channels with sines at a frequency's harmonics."""
    centred, times = trials - trials.mean(axis=-1, keepdims=True), np.arange(trials.shape[-1]) / sfreq
    variances, axes = np.linalg.eigh(centred @ centred.mT)
    has_signal = variances > 1e-10 * variances[:, -1:]
    white = (axes * (has_signal / np.sqrt(np.where(has_signal, variances, 1)))[:, None]).mT @ centred
    correlations = []
    for frequency in frequencies:
        multiples = frequency * np.arange(1, harmonics + 1)
        phases = 2 * np.pi * times[:, None] * multiples[multiples < sfreq / 2]
        sines = np.hstack([np.sin(phases), np.cos(phases)])
        correlations.append(np.linalg.svd(white @ np.linalg.qr(sines - sines.mean(axis=0))[0], compute_uv=False)[:, 0])
    return np.column_stack(correlations)


def filter_bank_scores(
    trials: np.ndarray, frequencies: np.ndarray, lowest: float, sfreq: float, harmonics: int = 3, n_bands: int = 3
) -> np.ndarray:
    """Each sub-band leaves out one more harmonic of the `lowest` frequency. The weights are Chen et al.'s."""
    scores = np.zeros((len(trials), len(frequencies)))
    for number in range(1, n_bands + 1):
        if (low := 0.85 * number * lowest) < sfreq / 2:
            correlations = canonical_correlations(band_pass(trials, low, sfreq, sfreq), frequencies, harmonics, sfreq)
            scores += (number**-1.25 + 0.25) * correlations**2
    return scores


class FilterBankCCA(ClassifierMixin, BaseEstimator):
    """With a frequency for each class, the strongest wins. Otherwise, as with a class of rest, a regression decides."""

    def __init__(
        self, sfreq: float, frequencies: Any = None, harmonics: int = 3, n_bands: int = 3, max_rank: int = 16
    ) -> None:
        self.sfreq, self.frequencies, self.harmonics = sfreq, frequencies, harmonics
        self.n_bands, self.max_rank = n_bands, max_rank

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        self.classes_, targets = np.unique(y, return_inverse=True)
        self.pca_ = SpatialPCA(self.max_rank).fit(X)
        self.frequencies_ = np.array(self.frequencies or self._find_frequencies(self.pca_.transform(X), targets))
        scores = self.embed(X)
        self.regression_ = None
        if self.frequencies and len(self.frequencies) == len(self.classes_):
            means = np.stack([scores[targets == each].mean(axis=0) for each in range(len(self.classes_))])
            self.columns_ = scipy.optimize.linear_sum_assignment(means, maximize=True)[1]
            self.temperature_ = fit_temperature(scipy.special.softmax(scores[:, self.columns_], axis=1), targets)
        else:
            self.regression_ = make_pipeline(StandardScaler(), LogisticRegression(class_weight="balanced"))
            self.regression_.fit(scores, targets)
        return self

    def embed(self, X: np.ndarray) -> np.ndarray:
        trials, lowest = self.pca_.transform(X), self.frequencies_.min()
        return filter_bank_scores(trials, self.frequencies_, lowest, self.sfreq, self.harmonics, self.n_bands)

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        scores = self.embed(X)
        if self.regression_ is not None:
            return self.regression_.predict_proba(scores)
        return scipy.special.softmax(scores[:, self.columns_] / self.temperature_, axis=1)

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.classes_[self.predict_proba(X).argmax(axis=1)]

    def _find_frequencies(self, trials: np.ndarray, targets: np.ndarray) -> list[float]:
        """For each class, the one whose power stands out most from the other classes'."""
        size = 2 * trials.shape[-1]
        frequencies = scipy.fft.rfftfreq(size, 1 / self.sfreq)
        power = np.square(np.abs(scipy.fft.rfft(trials - trials.mean(axis=-1, keepdims=True), size))).mean(axis=1)
        levels = np.log(power + 1e-30)
        levels -= levels.mean(axis=1, keepdims=True)
        lowest = _LOWEST_FLICKER if self.sfreq > 10 * _LOWEST_FLICKER else frequencies[2]
        is_possible = (frequencies >= lowest) & (frequencies < self.sfreq / 2)
        gains = [
            levels[targets == each].mean(axis=0) - levels[targets != each].mean(axis=0) for each in np.unique(targets)
        ]
        return sorted({float(frequencies[is_possible][gain[is_possible].argmax()]) for gain in gains})


@register_model("filter_bank_cca", neural=False, flatten=False, defaults=_SCALED)
def filter_bank_cca(
    shape: Shape,
    *,
    frequencies: Frequencies | None = None,
    harmonics: PositiveInt = 3,
    n_bands: PositiveInt = 3,
    max_rank: PositiveInt = 16,
) -> BaseEstimator:
    """Filter-bank canonical correlation with sines, for flicker (Chen et al. 2015).

    With a frequency for each class, the strongest wins. Otherwise, as with a class of rest, logistic regression
    decides.

    Args:
        frequencies: Those of the flickers in Hz, in any order. Without them, the training trials give one for each
            class.
        harmonics: How many multiples of each frequency count.
        n_bands: The number of sub-bands.
        max_rank: The most principal components of the channels that are kept.

    Paper:
        Chen et al. (2015).
    """
    shape.require_times(8, "a model without filters")
    if too_fast := [each for each in frequencies or () if each >= shape.sfreq / 2]:
        raise BrainzooError(f"A signal at {shape.sfreq:g} Hz cannot hold a flicker at {too_fast[0]:g} Hz.")
    return FilterBankCCA(shape.sfreq, frequencies, harmonics, n_bands, max_rank)
