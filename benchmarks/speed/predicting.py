"""`brainzoo predict` against a process that only imports torch. The recordings are simulated.

python benchmarks/speed/predicting.py
"""

import shutil
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from processes import run
from timing import alternate

import brainzoo

DECODERS = {"few_trial.general_eeg_2": "eeg", "haemo.general_fnirs_2": "fnirs", "eegnet": "eeg", "tangent_space": "eeg"}


def make(scratch: Path, name: str, modality: str) -> tuple[Path, Path]:
    """A person's decoder, and another run of theirs."""
    size = {"pairs": 16} if modality == "fnirs" else {}
    *training, later = brainzoo.simulate(scratch / f"{name} data", modality=modality, runs=3, trials=40, **size)
    if name in brainzoo.list_models(pretrained=True):
        decoder = brainzoo.load_pretrained(name).finetune(training)
    else:
        decoder = brainzoo.create_model(name, epochs=2).fit(training)
    return decoder.save_pretrained(scratch / name), later


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)

        def predict(decoder: Path, recording: Path) -> None:
            shutil.rmtree(scratch / "cache", ignore_errors=True)
            run(scratch, "-m", "brainzoo", "predict", decoder, recording)

        sides = [partial(predict, *make(scratch, *each)) for each in DECODERS.items()]
        torch, *ours = np.median(alternate(partial(run, scratch, "-c", "import torch"), *sides, rounds=7), axis=0)
    print(f"import torch: {torch:.2f} s")
    for name, seconds in zip(DECODERS, ours, strict=True):
        print(f"predict with {name}: {seconds:.2f} s, {seconds / torch:.2f} times as long")


if __name__ == "__main__":
    main()
