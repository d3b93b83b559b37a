"""fMRI of 17 people watching an episode of Sherlock, with a description of each few seconds."""

import numpy as np
from pydantic import Field

from brainzoo.common.errors import BrainzooError
from brainzoo.common.names import as_name, find_subjects
from brainzoo.common.settings import Settings
from brainzoo.data.dataset import Dataset, Origin
from brainzoo.sources.named.fmri_text import SCANS_FILE, as_trials, read_pair
from brainzoo.sources.named.local import Loaded
from brainzoo.sources.opening.sheets import Sheet
from brainzoo.sources.options import ReadOptions

BLOCK, GAP, UNUSED_END = 195, 8, 52  # scans of 1.5 s; a response outlasts its cause by about one gap
_TABLE, _HEADERS = "segments.csv", ("tr_start", "tr_stop", "text", "cartoon")

ORIGIN = Origin(
    name="sherlock",
    description="fMRI of people watching a film, with its authors' descriptions. It is not imagined speech.",
    citation=(
        "Chen et al. (2017). Shared memories reveal shared structure in neural activity across individuals. "
        "Nature Neuroscience 20. Data: github.com/Summer-MIND/mind_2018."
    ),
    terms="No licence was found. Use it for measurement, and publish no weights.",
)


class Arguments(Settings):
    around: int = Field(0, ge=0, le=GAP // 2)  # scans on either side; with more, two blocks could share one


def load(folder: str, options: ReadOptions) -> Loaded:
    """A trial is a segment's mean scan, or its course in time. Groups are stretches of the film, for everyone."""
    around = Arguments.parse(options.arguments, "sherlock's arguments").around
    if not folder:
        raise BrainzooError(
            "sherlock has no address that a program can fetch. From github.com/Summer-MIND/mind_2018, make a folder "
            f"with {SCANS_FILE} (X_int8: person, scan, voxel; scale; subjects) and {_TABLE} ({', '.join(_HEADERS)}), "
            "then pass sherlock:FOLDER."
        )
    path, arrays, sheet = read_pair(folder, ["X_int8", "scale", "subjects"], _TABLE, _HEADERS)
    scans, people = arrays["X_int8"], [as_name(person) for person in arrays["subjects"].ravel()]
    if scans.ndim != 3 or len(scans) != len(people) or arrays["scale"].size != 1:
        raise BrainzooError(f"{path}: X_int8 should be (person, scan, voxel) for {len(people)} people, with one scale.")
    starts, stops, texts = _segments(sheet, scans.shape[1])
    # Longer descriptions go with longer and busier segments, which the scans show without any meaning.
    words = np.array([len(text.split()) for text in texts])
    columns = {
        "group": [f"block {block + 1}" for block in starts // BLOCK],
        "stratum": [f"length {rank + 1}" for rank in np.digitize(words, np.quantile(words, [0.25, 0.5, 0.75]))],
        "text": texts,
    }
    parts = []
    for person in find_subjects(options.subjects, people) or people:
        own = scans[people.index(person)] * np.float32(arrays["scale"].item())
        trials = np.array([_steps(own, start, stop, around) for start, stop in zip(starts, stops, strict=True)])
        parts.append(as_trials(trials, "voxel", path, options, subject=person, **columns))
    return Dataset.concatenate(parts), {}


def _steps(scans: np.ndarray, start: int, stop: int, around: int) -> np.ndarray:
    """`(voxel, step)`: the segment's mean alone, or else the scans before it, its two halves, and the scans after."""
    if not around:
        return scans[start:stop].mean(axis=0)[:, None]
    before, after = (scans.take(range(first, first + around), axis=0, mode="clip") for first in (start - around, stop))
    halves = [scans[start : (start + stop + 1) // 2].mean(axis=0), scans[(start + stop) // 2 : stop].mean(axis=0)]
    return np.vstack([before, *halves, after]).T


def _segments(sheet: Sheet, n_scans: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """First scans, ends and texts, less the cartoon (shown twice), the gaps between blocks, and repeated texts."""
    starts, stops = (sheet.numbers(sheet.require([header])) for header in ("tr_start", "tr_stop"))
    is_sound = (starts >= 0) & (starts < stops) & (stops <= n_scans) & (starts % 1 == 0) & (stops % 1 == 0)
    if not is_sound.all():
        raise BrainzooError(
            f"{sheet.name}, line {sheet.cells.index[~is_sound][0]}: tr_start and tr_stop must be whole numbers that "
            f"enclose some of the {n_scans} scans."
        )
    starts, stops, texts = starts.astype(int), stops.astype(int), sheet.text(sheet.require(["text"]))
    is_film = np.isin(np.char.lower(sheet.names(sheet.require(["cartoon"]))), ["false", "0"])
    ends = np.minimum((starts // BLOCK + 1) * BLOCK - GAP, n_scans - UNUSED_END)
    rows = np.flatnonzero(is_film & (stops <= ends))
    if not len(rows):
        raise BrainzooError(f"{sheet.name} has no usable segment whose 'cartoon' is False.")
    rows = rows[np.sort(np.unique(texts[rows], return_index=True)[1])]
    return starts[rows], stops[rows], texts[rows]
