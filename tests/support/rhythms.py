"""Simulated people at rest, who differ in the frequency and the place of one rhythm."""

import mne
import numpy as np

import brainzoo

CAP = ("Fp1", "Fp2", "F3", "F4", "C3", "Cz", "C4", "P3", "P4", "O1", "O2")


def resting(seed, seconds=24.0, sfreq=128, hertz=10.0, at=("O1", "O2"), cap=CAP):
    """`(channel, time)` in volts. It is made of waves below 40 Hz, so any rate samples the same signal."""
    random, time = np.random.default_rng(seed), np.arange(round(seconds * sfreq)) / sfreq
    frequencies = np.arange(round(40 * seconds)) / seconds
    waves = random.standard_normal((len(cap), len(frequencies), 2)) @ [1, 1j] * (frequencies >= 1)
    background = np.fft.irfft(waves / np.sqrt(frequencies.clip(min=1) * seconds), len(time), norm="forward")
    rhythm = np.isin(cap, at)[:, None] * np.sin(2 * np.pi * hertz * time + random.uniform(0, 7))
    return 3e-6 * (background + 6 * rhythm)


def in_windows(signal, sfreq=128, seconds=2.0, cap=CAP, **details):
    length = round(seconds * sfreq)
    windows = signal[:, : signal.shape[1] // length * length].reshape(len(signal), -1, length).swapaxes(0, 1)
    return brainzoo.load_dataset(windows, sfreq=sfreq, channels=cap and list(cap), **details)


def study(n_people=12, seconds=8, **by_class):
    """Each person has one class, whose keywords go to `resting`."""
    classes = list(by_class)
    parts = [
        in_windows(resting(person, seconds, **by_class[label]), y=[label] * (seconds // 2), subject=f"p{person}")
        for person in range(n_people)
        for label in [classes[person % len(classes)]]
    ]
    return brainzoo.Dataset.concatenate(parts)


def write_raw(path, signal, sfreq=128, cap=CAP):
    path.parent.mkdir(parents=True, exist_ok=True)
    mne.io.RawArray(signal, mne.create_info(list(cap), sfreq, "eeg"), verbose="error").save(path, verbose="error")
    return path
