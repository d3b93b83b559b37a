"""`brainzoo benchmark` against the script in leaderboard_by_hand.py, as whole processes on one thread.

python benchmarks/speed/leaderboard.py [FOLDER]   # imagined_vowels; without it, simulated noise in its layout
"""

import json
import os
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

import mne
import numpy as np
from processes import run
from timing import alternate

FIVE = ("tangent_space", "xdawn", "lda", "logistic", "svm")
ROUNDS = int(os.environ.get("ROUNDS", "3"))


def simulate(folder: Path) -> Path:
    rng = np.random.default_rng(0)
    for subject, vowel in np.ndindex(4, 5):
        raw = mne.io.RawArray(1e-5 * rng.standard_normal((14, 128 * 180)), mne.create_info(14, 128, "eeg"))
        raw.set_annotations(mne.Annotations(3 + 7 * np.arange(25), 4, f"vowel{vowel}"))
        (folder / f"subject{subject + 1}").mkdir(exist_ok=True, parents=True)
        raw.save(folder / f"subject{subject + 1}" / f"run{vowel + 1}_raw.fif.gz")
    return folder


def compare(scratch: Path, data: Path, models: tuple[str, ...]) -> None:
    said = {}

    def by_hand() -> None:
        said["by hand"] = " ".join(
            run(scratch, Path(__file__).with_name("leaderboard_by_hand.py"), data, *models).split()
        )

    def ours(*options: str, cached: bool = False) -> None:
        for name in ("out", *["cache"] * (not cached)):
            shutil.rmtree(scratch / name, ignore_errors=True)
        command = ["-m", "brainzoo", "benchmark", "--data", data, "--models", ",".join(models), "--jobs", 1]
        rows = json.loads(run(scratch, *command, "--out", scratch / "out", "--json", *options))["results"]
        said["brainzoo"] = " ".join(f"{row['model']} {row['accuracy']:.3f}" for row in rows)

    sides = {
        "the same fits": partial(ours, "--no-control"),
        "the same again, from the cache": partial(ours, "--no-control", cached=True),
        "with the control too": partial(ours, "--control"),
    }
    theirs, *others = np.median(alternate(by_hand, *sides.values(), rounds=ROUNDS, warm_ups=0), axis=0)
    print(f"{', '.join(models)}: {theirs:.1f} s by hand")
    for name, seconds in zip(sides, others, strict=True):
        print(f"  brainzoo, {name}: {seconds:.1f} s, {theirs / seconds:.2f} times as fast")
    print("".join(f"  accuracies, {who}: {text}\n" for who, text in said.items()), end="", flush=True)


def main() -> None:
    mne.set_log_level("error")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        data = Path(sys.argv[1]) if sys.argv[1:] else simulate(scratch / "simulated")
        run(scratch, "-c", "import brainzoo.cli.main, brainzoo.experiments.benchmark.run, pyriemann, mne.decoding")
        for models in (FIVE[:1], FIVE):
            compare(scratch, data, models)


if __name__ == "__main__":
    main()
