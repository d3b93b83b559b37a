"""Fine-tuning on 100 trials of 64 channels, against training eegnet on them.

python benchmarks/speed/finetuning.py [eegmmidb:FOLDER]   # without it, on simulated noise of the same size
"""

import os
import sys
import warnings

import numpy as np
from timing import alternate

import brainzoo


def trials(source: str | None) -> brainzoo.Dataset:
    """No one person of eegmmidb has 100 trials of a task, so several stand for one. Only the time is measured."""
    if source is None:
        noise = 1e-5 * np.random.default_rng(0).standard_normal((100, 64, 384))
        return brainzoo.load_dataset(noise, np.arange(100) % 2, sfreq=128, channel_type="eeg", simulated=True)
    return brainzoo.load_dataset(source, subjects=[1, 2, 3], epoch=(0.5, 3.5))[:100].with_columns(subject="one")


def main() -> None:
    os.environ["BRAINZOO_CACHE_GB"] = "0"  # so that every round starts from the raw files
    warnings.simplefilter("ignore", brainzoo.Notice)
    data, encoder = trials(next(iter(sys.argv[1:]), None)), brainzoo.load_pretrained("few_trial.general_eeg")
    contestants = {
        "eegnet": lambda: brainzoo.create_model("eegnet").fit(data),
        "few_trial.general_eeg": lambda: encoder.finetune(data),
        "auto": lambda: brainzoo.choose_decoder(data),
    }
    seconds = dict(zip(contestants, np.median(alternate(*contestants.values(), rounds=3), axis=0), strict=True))
    for name, each in seconds.items():
        print(f"{name}: {each:.2f} s, {seconds['eegnet'] / each:.1f} times as fast as eegnet")


if __name__ == "__main__":
    main()
