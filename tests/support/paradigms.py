"""Simulated EEG in which one kind of response tells the class, at a known time, frequency and place."""

import numpy as np

import brainzoo

CAP = ("Fz", "C3", "Cz", "C4", "Pz", "Oz")
FLICKERS = (9.3, 11.7, 14.1)


def paradigm_arrays(
    kind,
    n_trials=140,
    seed=0,
    effect=1.0,
    channels=CAP,
    sfreq=64,
    seconds=1.5,
    subject="new",
    labels=None,
    flickers=FLICKERS,
):
    """`evoked`: a bump at Pz at 0.4 s. `power`: a 20 Hz rhythm at C3 or C4. `flicker`: at Oz, with no fixed phase."""
    rng = np.random.default_rng(seed)
    n_classes = len(flickers) if kind == "flicker" else 2
    if labels is None:
        labels = np.concatenate([rng.permutation(n_classes) for _ in range(n_trials)])[:n_trials]
    times = np.arange(round(seconds * sfreq)) / sfreq
    mixing = np.eye(len(channels)) + 0.3 / np.sqrt(len(channels))
    signal = mixing @ rng.standard_normal((len(labels), len(channels), len(times))) * np.sqrt(sfreq / 64)
    phases, rows = 2 * np.pi * rng.random((len(labels), 1)), np.arange(len(labels))

    def place(name):
        return channels.index(name) if name in channels else CAP.index(name) % len(channels)

    if kind == "evoked":
        signal[:, place("Pz")] += 2.2 * effect * labels[:, None] * np.exp(-0.5 * ((times - 0.4) / 0.06) ** 2)
    elif kind == "power":
        rhythm = np.sin(2 * np.pi * rng.uniform(17, 23, (len(labels), 1)) * times + phases)
        signal[rows, np.where(labels, place("C3"), place("C4"))] += 1.3 * effect * rhythm
    else:
        signal[:, place("Oz")] += effect * np.sin(2 * np.pi * np.array(flickers)[labels, None] * times + phases)
    described = {"sfreq": sfreq, "tmin": 0, "channels": list(channels), "channel_type": "eeg", "subject": subject}
    return {"X": 1e-5 * signal, "y": labels, **described, "simulated": True}


def paradigm(kind, changes=None, **options):
    return brainzoo.load_dataset(paradigm_arrays(kind, **options) | (changes or {}))


def one_in_six(n_trials, seed=0, effect=0.45):
    labels = (np.random.default_rng(seed).permutation(n_trials) % 6 == 0).astype(int)
    return paradigm("evoked", labels=labels, seed=seed, effect=effect, channels=("Cz", "Pz", "Oz"), sfreq=32, seconds=1)
