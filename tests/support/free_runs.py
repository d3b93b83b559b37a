"""A simulated person whose rhythm at C3 or C4 grows while they mean left or right, with cues or without."""

import mne
import numpy as np

CHANNELS, SFREQ = ["C3", "Cz", "C4", "Pz"], 100


def write_run(path, spans, seconds, seed, marked=True):
    """spans: the onset, duration and label of each act. With `marked`, they are its annotations."""
    time = np.arange(seconds * SFREQ) / SFREQ
    random = np.random.default_rng(seed)
    signal = random.standard_normal((len(CHANNELS), len(time)))
    for onset, duration, label in spans:
        if label in ("left", "right"):
            rhythm = 2 * np.sin(2 * np.pi * 11 * time + random.uniform(0, 7))
            signal[2 * (label == "left")] += rhythm * (onset <= time) * (time < onset + duration)
    raw = mne.io.RawArray(8e-6 * signal, mne.create_info(CHANNELS, SFREQ, "eeg"), verbose="error")
    if annotated := spans if marked is True else marked:
        raw.set_annotations(mne.Annotations(*zip(*annotated, strict=True)))
    raw.save(path, verbose="error")
    return path


def write_calibration(path, classes):
    labels = np.random.default_rng(0).permutation(list(classes) * 16).tolist()
    return write_run(path, [(2 + 3 * at, 2, label) for at, label in enumerate(labels)], 3 * len(labels) + 3, seed=0)
