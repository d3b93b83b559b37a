"""What one fold costs with many classes or many people, and how that grows with ten times as many.

python benchmarks/speed/folds.py [FOLDER]   # imagined_phonemes; without it, simulated noise of its size

The trials for the growth are simulated noise: 16 channels, and 2 s at 128 Hz.
"""

import sys
import warnings
from collections.abc import Callable

import numpy as np
from leaderboard_by_hand import steps_of
from sklearn.pipeline import make_pipeline
from timing import alternate

import brainzoo
from brainzoo.models.base.purpose import only_for_answers
from brainzoo.training.fit import fit
from brainzoo.training.journal import Journal


def noise(n_trials: int, n_classes: int, n_people: int = 1) -> brainzoo.Dataset:
    rng = np.random.default_rng(0)
    arrays = {"X": rng.standard_normal((n_trials, 16, 256), np.float32), "y": rng.permutation(n_trials) % n_classes}
    people = np.arange(n_trials) * n_people // n_trials
    return brainzoo.load_dataset({**arrays, "subject": people, "sfreq": 128, "unit": "uV", "channel_type": "eeg"})


def fold_of(model: str, data: brainzoo.Dataset) -> Callable[[], object]:
    """It trains on two thirds of the trials, and answers for the rest."""
    config, cut = brainzoo.create_model(model, task="classify").config, 2 * len(data) // 3
    return only_for_answers()(lambda: fit(config, data[:cut], Journal()).probabilities(data[cut:]))


def against_pyriemann(data: brainzoo.Dataset) -> None:
    trials, cut = brainzoo.prepare(data, "eeg" if data.used_recordings[0].is_continuous else []), 2 * len(data) // 3
    X, y = trials.stack(np.float64) / trials.stack(np.float64).std(), trials.labels

    def theirs() -> None:
        make_pipeline(*steps_of("tangent_space")).fit(X[:cut], y[:cut]).predict_proba(X[cut:])

    peer, own = np.median(alternate(theirs, fold_of("tangent_space", trials), rounds=3, warm_ups=0), axis=0)
    print(
        f"tangent_space, {len(data.classes)} classes: pyRiemann {peer:.1f} s, ours {own:.1f} s, {peer / own:.1f} times"
    )


def main() -> None:
    warnings.simplefilter("ignore")
    against_pyriemann(brainzoo.load_dataset(sys.argv[1]) if sys.argv[1:] else noise(660, 44))
    growths = {
        "4 to 40 classes, in 600 trials": (noise(600, 4), noise(600, 40)),
        "3 to 30 people, with 60 trials each": (noise(180, 2, 3), noise(1800, 2, 30)),
    }
    for model in ("tangent_space", "few_trial"):
        for name, sizes in growths.items():
            small, large = np.median(alternate(*(fold_of(model, each) for each in sizes), rounds=3, warm_ups=0), axis=0)
            print(f"{model}, {name}: {small:.2f} to {large:.2f} s, {large / small:.1f} times as long", flush=True)


if __name__ == "__main__":
    main()
