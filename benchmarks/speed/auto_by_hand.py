"""What a researcher would write in place of `brainzoo finetune auto`, with MNE, pyRiemann and scikit-learn.

python benchmarks/speed/auto_by_hand.py TRIALS.npz FOLDS.npy

It fits the five usual methods of `auto` in the given folds of the first trials, and scores the best on the rest.
"""

import sys
from functools import partial
from typing import Any

import mne
import numpy as np
from pyriemann.estimation import Covariances, XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from scipy import signal
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.cross_decomposition import CCA
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import PredefinedSplit, cross_val_score
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, StandardScaler

BANDS = ((1, 4), *((low, low + 4) for low in range(4, 40, 4)))


def band_pass(trials: np.ndarray, low: float, high: float | None, sfreq: float) -> np.ndarray:
    edges, kind = ((low, high), "bandpass") if high else (low, "highpass")
    return signal.sosfiltfilt(signal.butter(4, edges, kind, fs=sfreq, output="sos"), trials)


def bins(trials: np.ndarray, sfreq: float) -> np.ndarray:
    parts = np.array_split(trials, min(64, round(25 * trials.shape[-1] / sfreq)), axis=-1)
    return np.hstack([part.mean(axis=-1) for part in parts])


def whitening(most: int, n_channels: int) -> Any:
    return mne.decoding.UnsupervisedSpatialFilter(PCA(min(most, n_channels), whiten=True))


class Templates(ClassifierMixin, BaseEstimator):
    """A spatial filter by canonical correlation with the classes' means, and then the nearest of those."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> "Templates":
        self.classes_, targets = np.unique(y, return_inverse=True)
        means = np.stack([X[y == each].mean(axis=0) for each in self.classes_])
        self.filter_ = CCA(1).fit(np.concatenate(X.mT), np.concatenate(means[targets].mT)).x_weights_[:, 0]
        self.templates_ = self.filter_ @ means
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.classes_[np.corrcoef(self.filter_ @ X, self.templates_)[: len(X), len(X) :].argmax(axis=1)]


class Flicker(BaseEstimator):
    """Filter-bank canonical correlations with sines, at the frequency that stands out in each class."""

    def __init__(self, sfreq: float) -> None:
        self.sfreq = sfreq

    def fit(self, X: np.ndarray, y: np.ndarray) -> "Flicker":
        hertz, power = signal.periodogram(X, self.sfreq)
        is_possible = (hertz >= 5) & (hertz < self.sfreq / 2)
        levels = np.log(power.mean(axis=1)[:, is_possible])
        gains = (levels[y == each].mean(axis=0) - levels[y != each].mean(axis=0) for each in np.unique(y))
        self.frequencies_ = np.unique([hertz[is_possible][each.argmax()] for each in gains])
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        scores, times = np.zeros((len(X), len(self.frequencies_))), np.arange(X.shape[-1]) / self.sfreq
        for number in (1, 2, 3):
            if (low := 0.85 * number * self.frequencies_.min()) < self.sfreq / 2:
                bases = np.linalg.qr(band_pass(X, low, None, self.sfreq).mT)[0]
                for at, frequency in enumerate(self.frequencies_):
                    phases = 2 * np.pi * frequency * np.outer(times, (1, 2, 3))
                    sines = np.linalg.qr(np.hstack([np.sin(phases), np.cos(phases)]))[0]
                    scores[:, at] += (number**-1.25 + 0.25) * np.linalg.svd(bases.mT @ sines)[1][:, 0] ** 2
        return scores


def methods(sfreq: float, n_channels: int) -> dict[str, list[Any]]:
    def in_band(low: float, high: float) -> Any:
        filtering = FunctionTransformer(partial(band_pass, low=low, high=high, sfreq=sfreq))
        return make_pipeline(filtering, whitening(24, n_channels), Covariances("oas"), TangentSpace("euclid"))

    binned, logistic = FunctionTransformer(partial(bins, sfreq=sfreq)), LogisticRegression(max_iter=1000)
    xdawn = XdawnCovariances(2, estimator="oas", xdawn_estimator="oas")
    return {
        "lda": [binned, StandardScaler(), LinearDiscriminantAnalysis("lsqr", "auto")],
        "xdawn": [whitening(32, n_channels), xdawn, TangentSpace(), logistic],
        "templates": [whitening(24, n_channels), Templates()],
        "filter_bank_tangent_space": [make_union(*(in_band(*each) for each in BANDS)), logistic],
        "filter_bank_cca": [whitening(16, n_channels), Flicker(sfreq), StandardScaler(), logistic],
    }


def main() -> None:
    mne.set_log_level("error")
    arrays, folds = np.load(sys.argv[1]), np.load(sys.argv[2])
    X, y, first = arrays["X"].astype(float), arrays["y"], len(folds)
    usual = methods(float(arrays["sfreq"]), X.shape[1])
    pipelines = {name: make_pipeline(mne.decoding.Scaler(scalings="mean"), *steps) for name, steps in usual.items()}
    scores = {
        name: cross_val_score(each, X[:first], y[:first], cv=PredefinedSplit(folds), error_score="raise").mean()
        for name, each in pipelines.items()
    }
    best = max(scores, key=scores.__getitem__)
    print(best, f"{pipelines[best].fit(X[:first], y[:first]).score(X[first:], y[first:]):.3f}")


if __name__ == "__main__":
    main()
