"""KARA ONE: imagined phonemes and words, with the seven tasks of AssistEEG (Naikar 2023).

The layout follows what other people's loaders expect, and has not been checked against the real files.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError, unknown
from brainzoo.common.files import read_text
from brainzoo.common.names import find_subjects
from brainzoo.data.dataset import Dataset, Origin
from brainzoo.sources.formats.matlab_files import read_matlab
from brainzoo.sources.named.local import Loaded, find_files
from brainzoo.sources.opening.files import read_deferred
from brainzoo.sources.options import ReadOptions

PHONEMES = ("/iy/", "/uw/", "/piy/", "/tiy/", "/diy/", "/m/", "/n/")
WORDS = ("pat", "pot", "knew", "gnaw")
_NOT_EEG = ("M1", "M2", "VEO", "HEO", "EKG", "EMG", "Trigger")


def _classes(**members: tuple[str, ...]) -> dict[str, str]:
    return {prompt: label for label, prompts in members.items() for prompt in prompts}


# In the paper's order, so that they can be asked for by number too.
TASKS = {
    "phonemes": {prompt: prompt for prompt in PHONEMES},
    "words": {prompt: prompt for prompt in WORDS},
    "phoneme_or_word": _classes(phoneme=PHONEMES, word=WORDS),
    "all": {prompt: prompt for prompt in PHONEMES + WORDS},
    "first_sound": _classes(gnaw_knew=("gnaw", "knew"), pat_pot=("pat", "pot")),
    "vowel": _classes(gnaw_pot=("gnaw", "pot"), pat_knew=("pat", "knew")),
    "nasal": _classes(diy_iy=("/diy/", "/iy/"), m_n=("/m/", "/n/")),
}

ORIGIN = Origin(
    name="karaone",
    description="EEG of imagining seven phonemes and four words.",
    citation="Zhao and Rudzicz (2015). Classifying phonological categories in imagined and articulated speech. ICASSP.",
    terms="See www.cs.toronto.edu/~complingweb/data/karaOne/karaOne.html.",
)


def load(folder: str, options: ReadOptions) -> Loaded:
    """An event is the start of thinking. The periods are those that hold for every trial."""
    tasks = TASKS | {str(number): labels for number, labels in enumerate(TASKS.values(), start=1)}
    if (task := options.task or "all") not in tasks:
        raise unknown("task", task, tasks)
    if not folder:
        raise BrainzooError(
            "karaone is not downloaded for you. From https://www.cs.toronto.edu/~complingweb/data/karaOne/karaOne.html "
            "fetch each person's archive (MM05.tar.bz2, ...), unpack them into one folder, and pass karaone:FOLDER."
        )
    homes = {path.parent.name: path.parent for path in find_files(folder, "epoch_inds.mat")}
    people = [_read_person(homes[subject], options) for subject in find_subjects(options.subjects, homes) or homes]
    periods: dict[str, Any] = {}
    for name in ("baseline", "cue", "task"):
        spans = np.concatenate([spans[name] for _, spans in people])
        # A cue can have an effect wherever it might be; the others must be what they are called throughout.
        start, stop = (
            (spans[:, 0].min(), spans[:, 1].max()) if name == "cue" else (spans[:, 0].max(), spans[:, 1].min())
        )
        if start < stop:
            periods[name] = (start, stop)
    return Dataset.concatenate([data for data, _ in people]), {"events": tasks[task], "periods": periods}


def _read_person(home: Path, options: ReadOptions) -> tuple[Dataset, dict[str, np.ndarray]]:
    indices = home / "epoch_inds.mat"
    try:
        # speaking_inds also holds the cues, but is corrupt in some files.
        content = read_matlab(indices, ["clearing_inds", "thinking_inds"])
        clearing, thinking = (
            np.reshape(content[key], (-1, 2)).astype(float) for key in ("clearing_inds", "thinking_inds")
        )
    except Exception as error:
        raise BrainzooError(
            f"{indices} should hold clearing_inds and thinking_inds, each [start, end] per trial."
        ) from error
    labels = read_text(home / "kinect_data" / "labels.txt", 1_000_000).split()
    if not len(labels) == len(thinking) == len(clearing):
        raise BrainzooError(
            f"{home} has {len(labels)} labels, {len(clearing)} clearing and {len(thinking)} thinking periods."
        )

    reading = options.model_copy(update={"exclude": (*_NOT_EEG, *options.exclude)})
    recording = read_deferred(find_files(home, "*.cnt")[0], reading).recordings[0]
    onsets = thinking[:, :1]
    spans = {"baseline": clearing, "cue": np.column_stack([clearing[:, 1], thinking[:, 0]]), "task": thinking}
    # MATLAB counts samples from 1.
    recording = replace(recording, onsets=(onsets[:, 0] - 1) / recording.sfreq, durations=None, name=home.name)
    data = Dataset.from_recording(recording, subject=home.name, label=labels)
    return data, {name: (span - onsets) / recording.sfreq for name, span in spans.items()}
