"""Simulated trials of haemoglobin with a known answer."""

import numpy as np

import brainzoo
from brainzoo.data.channels import Channel
from brainzoo.data.dataset import Dataset
from brainzoo.data.recording import Recording


def responses(
    n_trials=80, n_pairs=6, effect=1.0, scalp=0.0, n_short=0, seed=0, sfreq=5.0, labels=("rest", "task"), subject="a"
):
    """In the second class, HbO rises and HbR falls in the first two pairs, and the scalp answers by `scalp`."""
    rng, times = np.random.default_rng(seed), np.arange(round(10 * sfreq)) / sfreq
    classes = np.concatenate([rng.permutation(2) for _ in range(n_trials)])[:n_trials]
    course = classes[:, None] * np.sin(np.pi * times / 14) ** 2

    def slow(*shape):
        return (
            rng.standard_normal((n_trials, *shape, 6))
            / np.arange(1, 7)
            @ np.cos(np.pi * np.arange(6)[:, None] * times / 10)
        )

    n_all = n_pairs + n_short
    signal = slow(n_all, 2) * np.where(np.arange(n_all) < n_pairs, 0.5, 0.05)[:, None, None]
    signal[:, :2] += effect * course[:, None, None] * np.array([[1], [-0.4]])
    signal += (slow() + scalp * course)[:, None, None] * np.array([[1], [0.2]])
    channels = tuple(
        Channel(f"S{pair + 1}_D1 {kind}", kind, "M", distance=0.03 if pair < n_pairs else 0.008)
        for pair in range(n_all)
        for kind in ("hbo", "hbr")
    )
    recording = Recording(1e-6 * signal.reshape(n_trials, 2 * n_all, -1), channels, sfreq, tmin=0.0)
    return brainzoo.load_dataset(Dataset.from_recording(recording, label=np.array(labels)[classes], subject=subject))
