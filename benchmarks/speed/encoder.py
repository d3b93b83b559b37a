"""How fast the deep encoder takes 19 channels, beside braindecode's LaBraM architecture, and in how much memory.

The signal is noise, since neither depends on it. LaBraM has random weights, and gets windows that are ready for it.
"""

import tempfile
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import mne
import numpy as np
import torch
from timing import alternate

import brainzoo
from brainzoo.models.base.backends import build_network

NAME, SFREQ, WINDOW = "channel_net.base_eeg", 256, 4
CAP = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905


def recording(minutes: int, folder: Path) -> brainzoo.Dataset:
    signal = 1e-5 * np.random.default_rng(0).standard_normal((len(CAP), 60 * minutes * SFREQ))
    path = folder / f"minutes{minutes}_raw.fif"
    mne.io.RawArray(signal, mne.create_info(CAP, SFREQ, "eeg"), verbose="error").save(path, verbose="error")
    return brainzoo.load_dataset(path)


def main() -> None:
    warnings.simplefilter("ignore")
    encoder, minutes = brainzoo.load_pretrained(NAME), 5
    shape = brainzoo.Shape(len(CAP), 200 * WINDOW, 2, 200, tuple(CAP), (tuple(CAP),))
    labram = build_network("braindecode:Labram", shape).eval()
    windows = torch.randn(60 * minutes // WINDOW, len(CAP), shape.n_times)

    @torch.no_grad()
    def theirs() -> None:
        for batch in windows.split(16):
            labram.forward_features(batch)

    with tempfile.TemporaryDirectory() as folder:
        ours = partial(encoder.encode, recording(minutes, Path(folder)))
        own, other = np.median(alternate(ours, theirs, rounds=5), axis=0)
        print(
            f"{NAME}, with its preprocessing: {60 * minutes / own:.0f} times real time. LaBraM, without any: "
            f"{60 * minutes / other:.0f} times. That is {other / own:.1f} times as fast "
            f"({own:.2f} against {other:.2f} s)."
        )
        for length in (6, 60):
            data = recording(length, Path(folder))
            tracemalloc.start()
            features = encoder.encode(data)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(f"{length} minutes: {peak / 1e6:.1f} MB of arrays, with {features.nbytes / 1e6:.1f} of features.")


if __name__ == "__main__":
    main()
