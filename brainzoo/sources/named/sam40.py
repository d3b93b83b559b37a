"""SAM 40: EEG of 40 people who relax, and who do three stressful tasks, three times each."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from brainzoo.common.errors import BrainzooError, unknown
from brainzoo.common.names import find_subjects
from brainzoo.data.channels import EEG, Channel
from brainzoo.data.dataset import REST, Dataset, Origin
from brainzoo.data.recording import Recording
from brainzoo.data.table import COLUMNS, DETAIL
from brainzoo.sources.formats.matlab_files import read_matlab
from brainzoo.sources.named.local import Loaded, find_files, lasting_event, windows_of
from brainzoo.sources.options import ReadOptions

SFREQ, WINDOW = 128.0, 5.0
_ELECTRODES = (
    "Cz Fz Fp1 F7 F3 FC1 C3 FC5 FT9 T7 CP5 CP1 P3 P7 PO9 O1 Pz Oz O2 PO10 P8 P4 CP2 CP6 T8 FT10 FC6 C4 FC2 F4 F8 Fp2"
)
CHANNELS = tuple(Channel(name, EEG, "V") for name in _ELECTRODES.split())
STATES = ("relax", "stroop", "mirror_image", "arithmetic")
TASKS = {"task_vs_rest": {"relax": REST, **dict.fromkeys(STATES[1:], "task")}, "all": {each: each for each in STATES}}
_FILE = re.compile(rf"({'|'.join(STATES)})_sub_(\d+)_trial(\d)\.mat", re.IGNORECASE)
_RATED, _RATED_AS = "stress", {"maths": "arithmetic", "symmetry": "mirror_image", "stroop": "stroop"}
_VARIABLE = "Clean_data"

ORIGIN = Origin(
    name="sam40",
    description=(
        "EEG of relaxing, a Stroop task, mirror images and arithmetic, for 25 s each and three times over. The tasks "
        "were shown on a screen, so looking tells them from relaxing too. It is not imagined speech."
    ),
    citation=(
        "Ghosh et al. (2022). SAM 40: dataset of 40 subject EEG recordings to monitor the induced-stress while "
        "performing Stroop color-word test, arithmetic task, and mirror image recognition task. Data in Brief, "
        "doi 10.1016/j.dib.2021.107772."
    ),
    terms="CC BY 4.0, as a third party quotes it. We have not seen the publisher's own statement.",
)


def load(folder: str, options: ReadOptions) -> Loaded:
    """Each file is one event, and each of the three repeats is a run."""
    if not folder:
        raise BrainzooError(
            "sam40 is published as one archive, which its paper links: https://doi.org/10.1016/j.dib.2021.107772. "
            "Unpack it, then pass its folder of filtered data as sam40:FOLDER."
        )
    task = options.task or ("all" if options.events else next(iter(TASKS)))
    if task not in (*TASKS, _RATED):
        raise unknown("task", task, (*TASKS, _RATED))
    files = {
        (int(found[2]), int(found[3]), STATES.index(found[1].lower())): path
        for path in find_files(folder, "*_sub_*.mat")
        if (found := _FILE.fullmatch(path.name)) and path.parent.name != "raw_data"
    }
    if not files:
        raise BrainzooError(f"{folder} has no file of filtered data that is named like Relax_sub_1_trial1.mat.")
    wanted = find_subjects(options.subjects, {str(key[0]) for key in files})
    ratings = _ratings(folder) if task == _RATED else {}
    parts = [
        Dataset.from_recording(
            _read(path),
            subject=key[0],
            run=f"repeat {key[1]}",
            label=STATES[key[2]],
            **{DETAIL + _RATED: ratings.get(key)},
        )
        for key, path in sorted(files.items())
        if (not wanted or str(key[0]) in wanted) and (task != _RATED or key in ratings)
    ]
    defaults = {"targets": _RATED} if task == _RATED else {"events": TASKS[task]}
    data = Dataset.concatenate(parts)
    data = data if ratings else replace(data, table={name: data.table[name] for name in COLUMNS})
    return data, {**defaults, **windows_of(WINDOW, options)}


def _ratings(folder: str) -> dict[tuple[int, int, int], float]:
    """Each person's stress from 1 to 10 after each task, by person, repeat and state. Relaxing was not rated."""
    try:
        import xlrd
    except ImportError:
        raise BrainzooError("The ratings of sam40 are in an old Excel file, which needs: pip install xlrd") from None
    path = find_files(folder, "scales.xls")[0]
    try:
        sheet = xlrd.open_workbook(str(path)).sheet_by_index(0)
        states = [STATES.index(_RATED_AS[each.strip().lower()]) for each in sheet.row_values(1)[1:10]]
        return {
            (int(row[0]), at // 3 + 1, state): float(row[1 + at])
            for row in map(sheet.row_values, range(2, sheet.nrows))
            for at, state in enumerate(states)
        }
    except (xlrd.XLRDError, AttributeError, IndexError, KeyError, ValueError) as error:
        raise BrainzooError(f"{path} does not hold the ratings as they were published ({error!r:.100}).") from error


def _read(path: Path) -> Recording:
    try:
        signal = np.asarray(read_matlab(path, [_VARIABLE]).get(_VARIABLE, ()), float)
    except (OSError, TypeError, ValueError) as error:
        raise BrainzooError(f"Cannot read {path}: {error}") from error
    if signal.ndim != 2 or len(signal) != len(CHANNELS):
        raise BrainzooError(
            f"{path} should hold {_VARIABLE}, with {len(CHANNELS)} channels, as the filtered data does."
        )
    return lasting_event(1e-6 * signal, CHANNELS, SFREQ, path)
