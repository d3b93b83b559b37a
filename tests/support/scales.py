"""Simulated trials whose responses grow with a number."""

import numpy as np

CAP = ["Fz", "C3", "Cz", "C4", "Pz", "Oz"]


def scaled_arrays(n_trials=120, targets=1, effect=1.0, seed=0, values=None):
    """Each target, around 500 with an SD of 80, sets the height of a wave and the size of a rhythm on its channels."""
    rng, times = np.random.default_rng(seed), np.arange(64) / 64
    standard = rng.standard_normal((n_trials, targets)) if values is None else np.reshape(values, (-1, 1))
    signal = rng.standard_normal((len(standard), len(CAP), len(times)))
    for number, column in enumerate(effect * standard.T):
        rhythm = np.sin(2 * np.pi * (10 * times + rng.random((len(column), 1))))
        signal[:, 2 * number] += column[:, None] * np.exp(-np.square((times - 0.4) / 0.15))
        signal[:, 2 * number + 1] += 2 * np.exp(0.5 * column[:, None]) * rhythm
    y = 500 + 80 * standard
    return {"X": signal, "y": y if targets > 1 else y[:, 0], "sfreq": 64, "channels": CAP, "tmin": 0}
