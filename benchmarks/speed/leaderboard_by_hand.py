"""What a researcher would write in place of `brainzoo benchmark`, with MNE, pyRiemann and scikit-learn.

python benchmarks/speed/leaderboard_by_hand.py FOLDER MODEL...   # FOLDER holds subjectN/*_raw.fif.gz, with 4 s trials

The models and their preprocessing are brainzoo's defaults. It gives accuracies alone: no interval, test or report.
"""

import sys
from pathlib import Path
from typing import Any

import mne
import numpy as np
from sklearn.decomposition import PCA
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

SFREQ = 128
BANDS = ((1, 4), (4, 8), (8, 13), (13, 30), (30, 45))


def read(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    trials, labels = [], []
    for path in sorted(folder.glob("*_raw.fif*")):
        raw = mne.io.read_raw_fif(path, preload=True).filter(1, 40)
        seconds = raw.annotations.duration[0]
        epochs = mne.Epochs(raw, tmin=0, tmax=seconds - 1 / SFREQ, baseline=None, preload=True)
        names = {code: name for name, code in epochs.event_id.items()}
        trials.append(epochs.get_data())
        labels += [names[code] for code in epochs.events[:, 2]]
    return np.concatenate(trials), np.array(labels)


def features(trials: np.ndarray) -> np.ndarray:
    n_times = trials.shape[-1]
    starts = np.linspace(0, n_times, 2048 // trials.shape[1], endpoint=False).astype(int)
    means = np.add.reduceat(trials, starts, axis=-1) / np.diff(starts, append=n_times)
    centred, hertz = trials - trials.mean(axis=-1, keepdims=True), np.fft.rfftfreq(n_times, 1 / SFREQ)
    power = np.abs(np.fft.rfft(centred * np.hanning(n_times))) ** 2
    levels = [centred.var(axis=-1), *(power[..., (low <= hertz) & (hertz < high)].mean(axis=-1) for low, high in BANDS)]
    return np.concatenate([means, np.log(np.stack(levels, axis=-1))], axis=-1).reshape(len(trials), -1)


def steps_of(model: str) -> list[Any]:
    from sklearn.linear_model import LogisticRegression

    whiten = mne.decoding.UnsupervisedSpatialFilter(PCA(whiten=True))
    if model == "tangent_space":
        from pyriemann.estimation import ERPCovariances
        from pyriemann.tangentspace import TangentSpace

        return [whiten, ERPCovariances(estimator="oas", svd=2), TangentSpace(), LogisticRegression(max_iter=1000)]
    if model == "xdawn":
        from pyriemann.estimation import XdawnCovariances
        from pyriemann.tangentspace import TangentSpace

        covariances = XdawnCovariances(2, estimator="oas", xdawn_estimator="oas")
        return [whiten, covariances, TangentSpace(), LogisticRegression(max_iter=1000)]
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.svm import SVC

    classifiers = {
        "lda": LinearDiscriminantAnalysis("lsqr", "auto"),
        "logistic": LogisticRegression(C=0.1, max_iter=1000),
        "svm": SVC(),
    }
    return [FunctionTransformer(features), StandardScaler(), classifiers[model]]


def main() -> None:
    mne.set_log_level("error")
    people = [read(folder) for folder in sorted(Path(sys.argv[1]).glob("subject*"))]
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    for model in sys.argv[2:]:
        scale = [mne.decoding.Scaler(scalings="median"), FunctionTransformer(lambda trials: trials.clip(-3, 3))]
        pipeline = make_pipeline(*scale, *steps_of(model))
        print(f"{model} {np.mean([cross_val_score(pipeline, X, y, cv=folds).mean() for X, y in people]):.3f}")


if __name__ == "__main__":
    main()
