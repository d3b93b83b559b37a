"""Faces against houses, from a four-channel headband."""

from pathlib import Path

from brainzoo.common.names import find_subjects
from brainzoo.common.paths import as_path
from brainzoo.data.dataset import Origin
from brainzoo.sources.finding.folders import describe_run, read_runs
from brainzoo.sources.named.local import Loaded, find_files
from brainzoo.sources.options import ReadOptions

_COMMIT = "d74cbd2cdee526c5d35e36777bf7fda6e09a685b"
URL = f"https://raw.githubusercontent.com/NeuroTechX/eeg-notebooks_v0.1/{_COMMIT}/data/visual/N170"
CHECKSUMS = {
    "subject1/session1/data_2017-09-13-15.30.01.csv": (
        "f0b0732555601a258f0764f4c3f4d6d8826977893b4fd2a742199f34e2d3ca99"
    ),
    "subject1/session1/data_2017-09-13-15.32.50.csv": (
        "77d013eadb1af31e2f8aa07733e4027cf338119ca7bd5af054b10f2b92cf959e"
    ),
    "subject1/session1/data_2017-09-13-15.35.26.csv": (
        "ea9c15c8a96e501fbd5a042a97b651c36e73813e09c7d305a26f8e3a5aab5939"
    ),
    "subject1/session1/data_2017-09-13-15.40.17.csv": (
        "6fb52e15b0bbbd268147f3950688a1d10cca7532c06997762905617ca8fb0f75"
    ),
    "subject1/session1/data_2017-09-13-15.42.33.csv": (
        "b8b2de836288ea2ee0fcff88261cf153fc69389c9780059041471d4f4921d15a"
    ),
    "subject1/session1/data_2017-09-13-15.45.08.csv": (
        "e80e5280bff9aef8ea05abff9e394c57623fcaad7685ed6b690766f139dacf11"
    ),
    "subject2/session1/data_2018-04-15-21.18.48.csv": (
        "d6ce3bc0fe934e42913851df59657810c2a067f6da41340cc19f69f36a0f777c"
    ),
    "subject2/session1/data_2018-04-15-21.21.20.csv": (
        "7d419879d62e0837682493507304125857be60c7fadd5ab3b33a1620ab642424"
    ),
}

ORIGIN = Origin(
    name="muse_n170",
    description="EEG evoked by pictures of faces and houses. It is not imagined speech.",
    citation="NeuroTechX, EEG Notebooks: github.com/NeuroTechX/eeg-notebooks_v0.1.",
    terms="BSD-3-Clause.",
)


def load(folder: str, options: ReadOptions) -> Loaded:
    """Pictures follow each other within a second, so a whole run is a group."""
    root = as_path(folder) if folder else _download(options)
    runs = [describe_run(path, root) for path in find_files(root, "*.csv")]
    data = read_runs(runs, options.over({"unit": "uV", "exclude": ["Right AUX"], "sfreq": 256}))
    periods = {"baseline": (-0.5, 0), "task": (0, 0.5)}
    return data, {"events": {"1": "house", "2": "face"}, "periods": periods, "group_by": "run"}


def _download(options: ReadOptions) -> Path:
    from brainzoo.sources.download import fetch

    wanted = find_subjects(options.subjects, (Path(name).parts[0] for name in CHECKSUMS))
    names = [name for name in CHECKSUMS if not wanted or Path(name).parts[0] in wanted]
    return fetch(ORIGIN.name, {name: (f"{URL}/{name}", CHECKSUMS[name]) for name in names}, branch="master")
