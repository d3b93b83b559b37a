"""A simulated person on several days. Their rhythm at C3 or C4 grows with the class, over a background that mixes."""

import numpy as np

import brainzoo

CAP = ("F3", "C3", "Cz", "C4", "P3", "Pz")
SFREQ = 100
_SPREAD = np.eye(len(CAP)) + 0.45 * np.random.default_rng(5).uniform(size=(len(CAP),) * 2)


def day_arrays(seed, n_trials=60, change=None, effect=1.1, labels=None, **details):
    """change: a matrix through which the channels go."""
    random = np.random.default_rng(seed)
    labels = random.permutation(["left", "right"] * (n_trials // 2)) if labels is None else np.array(labels)
    noise = random.standard_normal((len(labels), len(CAP), SFREQ + 1))
    colours = np.linspace(-0.7, 0.9, len(CAP))[:, None]  # so that each source has a spectrum of its own
    sources = noise[..., 1:] + colours * noise[..., :-1]
    for trial, label in zip(sources, labels, strict=True):
        rhythm = np.sin(2 * np.pi * 11 * np.arange(SFREQ) / SFREQ + random.uniform(0, 7))
        trial[CAP.index("C4" if label == "left" else "C3")] += effect * rhythm
    signal = 8 * (np.eye(len(CAP)) if change is None else change) @ _SPREAD @ sources
    return {"X": signal, "y": labels, "sfreq": SFREQ, "channels": list(CAP), **details}


def day(seed, **options):
    arrays = day_arrays(seed, **options)
    return brainzoo.load_dataset(arrays.pop("X"), arrays.pop("y"), **arrays)


def save_day(path, seed, **options):
    np.savez(path, **day_arrays(seed, **options))
    return path


def gain(name, factor):
    return np.diag([factor if each == name else 1.0 for each in CAP])


def swap(first, second):
    return np.eye(len(CAP))[[CAP.index({first: second, second: first}.get(name, name)) for name in CAP]]


AVERAGE = np.eye(len(CAP)) - 1 / len(CAP)
TO_CZ = np.eye(len(CAP)) - np.eye(len(CAP))[CAP.index("Cz")]
MIXING = np.eye(len(CAP)) + 0.35 * np.random.default_rng(3).standard_normal((len(CAP),) * 2)
