"""`brainzoo finetune auto` against the script in auto_by_hand.py, as whole processes on one thread.

python benchmarks/speed/auto.py [TRIALS.npz ...]   # one person's cut EEG; without any, simulated noise
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from processes import run
from timing import alternate

import brainzoo
from brainzoo.data.folds import inner_folds
from brainzoo.data.timeline import Timeline

N_TRIALS = 100


def simulate(path: Path) -> Path:
    rng = np.random.default_rng(0)
    noise, labels = 1e-5 * rng.standard_normal((200, 16, 384)), rng.permutation(200) % 2
    np.savez(path, X=noise, y=labels, sfreq=128, channel_type="eeg", simulated=True)
    return path


def compare(scratch: Path, path: Path) -> None:
    calibration = brainzoo.load_dataset(path).calibration_split(N_TRIALS)[0]
    n_folds = brainzoo.create_model("lda").config.finetune.folds
    np.save(scratch / "folds.npy", inner_folds(Timeline.of(calibration), n_folds).of_row)
    said = {}

    def by_hand() -> None:
        said["by hand"] = run(scratch, Path(__file__).with_name("auto_by_hand.py"), path, scratch / "folds.npy").strip()

    def ours() -> None:
        outcome = json.loads(run(scratch, "-m", "brainzoo", "finetune", "auto", path, "--trials", N_TRIALS, "--json"))
        said["brainzoo"] = f"{outcome['choice']['name']} {outcome['accuracy']['finetuned']:.3f}"

    theirs, own = np.median(alternate(by_hand, ours, rounds=3, warm_ups=0), axis=0)
    print(f"{path.name}: {theirs:.1f} s by hand, {own:.1f} s by brainzoo, {theirs / own:.2f} times as fast. {said}")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for path in [*map(Path, sys.argv[1:])] or [simulate(Path(folder, "simulated.npz"))]:
            compare(Path(folder), path)


if __name__ == "__main__":
    main()
