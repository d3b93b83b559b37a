"""What a fault or another device costs: a linear model learns from clean recordings, and meets changed ones.

    python benchmarks/accuracy/encoder_faults.py

It runs on `eegmat`, in five folds of people. A folder of that name is read in place of a download.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.signal import resample_poly

from brainzoo import Dataset, load_dataset, load_pretrained
from brainzoo.data.folds import folds_of_people
from brainzoo.data.recording import Recording
from brainzoo.experiments.probe.linear import predict_new_people
from brainzoo.metrics.classification import describe_predictions


def with_signal(change: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Callable[[Recording], Recording]:
    return lambda each: replace(each, samples=change(each.signal, np.arange(each.n_times) / each.sfreq))


_GAINS = np.random.default_rng(0).uniform(0.5, 1.5, (19, 1))
CHANGES: dict[str, Callable[[Recording], Recording]] = {
    "none": lambda each: each,
    "hum of 200 µV and an offset of 100 mV": with_signal(
        lambda signal, time: signal + _GAINS * (0.1 + 2e-4 * np.sin(2 * np.pi * 49.97 * time))
    ),
    "125 Hz in place of 500": lambda each: replace(each, samples=resample_poly(each.signal, 1, 4, -1), sfreq=125),
    "one dead channel": with_signal(lambda signal, _: signal * (np.arange(19) != 6)[:, None]),
    "the average reference": with_signal(lambda signal, _: signal - signal.mean(axis=0)),
    "Cz as the reference": with_signal(lambda signal, _: signal - signal[17]),
    "8 of the 19 channels": lambda each: each.pick([0, 1, 8, 9, 12, 13, 14, 15]),
}


def with_change(data: Dataset, change: Callable[[Recording], Recording]) -> Dataset:
    return data.map(lambda each, _: (change(each), None))


def main() -> None:
    warnings.simplefilter("ignore")
    encoder, data = load_pretrained("channel_net.base_eeg"), load_dataset("eegmat")
    clean, targets = encoder.encode(data), np.unique(data.labels, return_inverse=True)[1]
    folds = folds_of_people(data.identities, targets, 5, 0)
    changed = [encoder.encode(with_change(data, change)) for change in CHANGES.values()]
    # The changed trials follow the clean ones, as further rows of the same people.
    features, copies = np.concatenate([clean, *changed]), 1 + len(changed)
    answers = np.zeros((len(features), 2))
    for fold in np.unique(folds):
        train, test = np.flatnonzero(folds != fold), np.flatnonzero(np.tile(folds == fold, copies))
        answers[test] = predict_new_people(
            [features], np.tile(targets, copies), np.tile(data.identities, copies), train, test
        )
    print("| Change | Balanced accuracy | AUC |\n|---|---|---|")
    for name, own in zip(CHANGES, np.split(answers, copies)[1:], strict=True):
        scores = describe_predictions(targets, own)
        print(f"| {name} | {scores['balanced_accuracy']:.3f} | {scores['auc']:.3f} |")


if __name__ == "__main__":
    main()
