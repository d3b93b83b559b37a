"""Simulated trials with a known answer."""

import numpy as np

import brainzoo

SFREQ = 32.0
CLASSES = ("left", "rest", "right")


def planted_arrays(
    n_trials=120, n_channels=4, effect=1.0, seed=0, person=0, subject="a", seconds=2, sfreq=SFREQ, spatial=False
):
    """Each class is a sine of its own frequency. `person` picks how it spreads over the channels.

    With `spatial`, each class spreads differently, so that the channels' covariance tells it too.
    """
    rng = np.random.default_rng(seed)
    classes = np.concatenate([rng.permutation(len(CLASSES)) for _ in range(n_trials)])[:n_trials]
    pattern = np.random.default_rng(1000 + person).standard_normal(n_channels)
    pattern *= np.sqrt(n_channels) / np.linalg.norm(pattern)
    times = np.arange(round(seconds * sfreq)) / sfreq
    sources = np.sin(2 * np.pi * (1 + classes[:, None]) * times)
    patterns = np.stack([np.roll(pattern, spatial * each) for each in classes])
    signal = effect * patterns[..., None] * sources[:, None] + rng.standard_normal((n_trials, n_channels, len(times)))
    return {
        "X": 1e-5 * signal,
        "y": np.array(CLASSES)[classes],
        "sfreq": sfreq,
        "channels": [f"C{number}" for number in range(n_channels)],
        "subject": subject,
        "simulated": True,
    }


def planted(changes=None, **options):
    return brainzoo.load_dataset(planted_arrays(**options) | (changes or {}))


def save_planted(path, changes=None, **options):
    np.savez(path, **planted_arrays(**options) | (changes or {}))
    return path
