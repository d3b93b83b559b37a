"""EEG of 61 children with ADHD and 60 without, during a task of visual attention."""

from pathlib import Path

import numpy as np

from brainzoo.common.errors import BrainzooError
from brainzoo.common.names import find_subjects
from brainzoo.data.channels import EEG, Channel, placeholder_names
from brainzoo.data.dataset import Dataset, Origin
from brainzoo.data.recording import Recording
from brainzoo.sources.formats.matlab_files import read_matlab
from brainzoo.sources.named.local import Loaded, find_files, lasting_event, windows_of
from brainzoo.sources.options import ReadOptions

SFREQ, WINDOW = 128.0, 4.0
# Two sources disagree on the order of the channels, so they get no names.
CHANNELS = tuple(Channel(name, EEG) for name in placeholder_names(19))
GROUPS = ("ADHD", "Control")

ORIGIN = Origin(
    name="adhd_children",
    description=(
        "EEG of children with and without ADHD who count figures in pictures, one recording each. The signal has no "
        "unit. It is not imagined speech."
    ),
    citation="Nasrabadi et al. (2020). EEG data for ADHD / Control children. IEEE DataPort, doi 10.21227/rzfh-zn36.",
    terms="CC BY, as a third party quotes it. We have not seen the publisher's own statement.",
)


def load(folder: str, options: ReadOptions) -> Loaded:
    """A folder's name starts with its children's group, and the trials are windows end to end."""
    if not folder:
        raise BrainzooError(
            "adhd_children needs a login at its publisher, https://doi.org/10.21227/rzfh-zn36. Unpack its archives "
            "into one folder, then pass that as adhd_children:FOLDER."
        )
    files = {
        path.stem: (path, group)
        for path in find_files(folder, "*.mat")
        for group in GROUPS
        if path.parent.name.casefold().startswith(group.casefold())
    }
    if not files:
        raise BrainzooError(f"{folder} has no .mat file in a folder whose name starts with ADHD or Control.")
    parts = [
        Dataset.from_recording(_read(files[child][0]), subject=child, run=child, label=files[child][1])
        for child in find_subjects(options.subjects, files) or files
    ]
    return Dataset.concatenate(parts), windows_of(WINDOW, options)


def _read(path: Path) -> Recording:
    try:
        signal = np.asarray(read_matlab(path, [path.stem]).get(path.stem, ()), float)
    except (OSError, TypeError, ValueError) as error:
        raise BrainzooError(f"Cannot read {path}: {error}") from error
    if signal.ndim != 2 or signal.shape[1] != len(CHANNELS):
        raise BrainzooError(f"{path} should hold {path.stem}, as samples by {len(CHANNELS)} channels.")
    return lasting_event(signal.T, CHANNELS, SFREQ, path, is_raw=True)
