"""Mental workload in n-back tasks, from eight haemoglobin channels on the forehead."""

from pathlib import Path

import numpy as np

from brainzoo.common.errors import BrainzooError
from brainzoo.common.names import find_subjects
from brainzoo.data.channels import Channel
from brainzoo.data.dataset import Dataset, Origin
from brainzoo.data.recording import Recording
from brainzoo.sources.cleaning.repair import repair
from brainzoo.sources.named.local import Loaded, find_files
from brainzoo.sources.opening.sheets import read_sheet
from brainzoo.sources.options import ReadOptions

SFREQ = 5.2
BLOCK, WINDOW, STEP = 426, 150, 15  # samples
CHANNELS = tuple(
    Channel(f"{site}_{measure}_{suffix}", kind, "M")
    for site in ("AB", "CD")
    for suffix, kind in (("O", "hbo"), ("DO", "hbr"))
    for measure in ("I", "PHI")
)

ORIGIN = Origin(
    name="tufts_fnirs2mw",
    description="fNIRS of mental workload in n-back tasks. It is not imagined speech.",
    citation=(
        "Huang et al. (2021). The Tufts fNIRS Mental Workload Dataset & Benchmark for Brain-Computer Interfaces "
        "that Generalize. NeurIPS Datasets and Benchmarks."
    ),
    terms="CC BY 4.0.",
)


def load(folder: str, options: ReadOptions) -> Loaded:
    """0-back against 2-back by default: everyone had one order of blocks, so time alone predicts all four classes."""
    if not folder:
        raise BrainzooError(
            "tufts_fnirs2mw has no address that a program can fetch. From "
            "https://tufts-hci-lab.github.io/code_and_datasets/fNIRS2MW.html download the folder "
            "band_pass_filtered/whole_data (sub_1.csv, ...), then pass tufts_fnirs2mw:FOLDER."
        )
    files = {path.stem.removeprefix("sub_"): path for path in find_files(folder, "sub_*.csv")}
    subjects = find_subjects(options.subjects, files) or list(files)
    data = Dataset.concatenate([block for subject in subjects for block in _read_blocks(files[subject], subject)])
    return data, {"events": ["0", "2"], "step": STEP / SFREQ, "periods": {"task": (0, WINDOW / SFREQ)}}


def _read_blocks(path: Path, subject: str) -> list[Dataset]:
    """Rests were cut out between blocks, so each is a recording of its own: no filter or window crosses one."""
    sheet = read_sheet(path)
    signal = 1e-6 * np.array([sheet.numbers(sheet.require([channel.name])) for channel in CHANNELS])
    labels = sheet.names(sheet.require(["label"]))
    if len(sheet) % BLOCK or (labels.reshape(-1, BLOCK) != labels[::BLOCK, None]).any():
        raise BrainzooError(f"{path} should hold blocks of {BLOCK} rows with one label each, as in whole_data.")
    blocks = []
    for number, samples in enumerate(np.split(signal, len(sheet) // BLOCK, axis=1), start=1):
        name = f"{path.name} block {number}"
        recording = Recording(
            samples, CHANNELS, SFREQ, onsets=np.zeros(1), durations=np.array([BLOCK / SFREQ]), name=name
        )
        label = labels[(number - 1) * BLOCK]
        blocks.append(
            Dataset.from_recording(
                repair(recording), subject=subject, run=number, group=f"{subject}/{number}", label=label
            )
        )
    return blocks
