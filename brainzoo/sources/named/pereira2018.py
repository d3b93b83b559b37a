"""fMRI of one person reading passages, a sentence at a time."""

from pathlib import Path

import numpy as np

from brainzoo.common.errors import BrainzooError
from brainzoo.common.paths import as_path
from brainzoo.data.dataset import Origin
from brainzoo.sources.formats.plain_pickle import read_pickle
from brainzoo.sources.named.fmri_text import SCANS_FILE, as_trials, read_pair
from brainzoo.sources.named.local import Loaded
from brainzoo.sources.options import ReadOptions

URL = (
    "https://raw.githubusercontent.com/YeZiyi1998/Brain-Query-Augmentation/"
    "89574f1dcc443a5d6a449a870b5646fc9e07de81/example_dataset"
)
PICKLE, CHECKSUM = "example.pca1000.wq.pkl.dic", "63f97631990b2e3c627a9259f6ab6fc33070390333e9c13decbe21cd48f35044"
_N_PASSAGES_OF_FIRST = 72  # the pickle does not name the experiments, but has them one after the other
_TABLE, _HEADERS = "sentences.csv", ("passage", "position", "sentence", "experiment")

ORIGIN = Origin(
    name="pereira2018",
    description="One person's fMRI during reading, as principal components. It is not imagined speech.",
    citation=(
        "Pereira et al. (2018). Toward a universal decoder of linguistic meaning from brain activation. "
        "Nature Communications 9:963. Data: osf.io/crwz7, by way of github.com/YeZiyi1998/Brain-Query-Augmentation."
    ),
    terms="No licence was found for the original data. The repository that passes it on is under MIT.",
)


Sentences = tuple[Path, np.ndarray, dict[str, list[str]]]  # the file, the scans, and a column for each of `_HEADERS`


def load(folder: str, options: ReadOptions) -> Loaded:
    """Groups are passages. The scans show a sentence's experiment and position, so those make the strata."""
    root = as_path(folder) if folder else _download()
    pickles = [] if any(root.rglob(SCANS_FILE)) else sorted(root.rglob(PICKLE))
    path, patterns, table = _from_pickle(pickles[0]) if pickles else _from_table(str(root))
    columns = {
        "subject": 1,
        "session": table["experiment"],
        "group": [f"passage {passage}" for passage in table["passage"]],
        "stratum": ["/".join(each) for each in zip(table["experiment"], table["position"], strict=True)],
        "text": table["sentence"],
    }
    return as_trials(patterns, "component", path, options, **columns), {}


def _download() -> Path:
    from brainzoo.sources.download import fetch

    return fetch(ORIGIN.name, {PICKLE: (f"{URL}/{PICKLE}", CHECKSUM)})


def _from_pickle(path: Path) -> Sentences:
    passages, scans, rows = read_pickle(path), [], []
    try:
        for number, passage in enumerate(passages.values()):
            experiment = "243sentences" if number < _N_PASSAGES_OF_FIRST else "384sentences"
            for position, (words, scan) in enumerate(zip(passage["words"], passage["fmri"], strict=True)):
                rows.append((str(number), str(position), " ".join(words), experiment))
                scans.append(scan)
        patterns = np.array(scans, np.float32).reshape(len(rows), len(scans[0]))
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise BrainzooError(
            f"{path} should hold passages, each with the `words` and `fmri` of its sentences."
        ) from error
    return path, patterns, dict(zip(_HEADERS, map(list, zip(*rows, strict=True)), strict=True))


def _from_table(folder: str) -> Sentences:
    path, arrays, sheet = read_pair(folder, ["X"], _TABLE, _HEADERS)
    patterns = arrays["X"]
    if patterns.ndim != 2 or len(patterns) != len(sheet):
        raise BrainzooError(
            f"{path}: X should be (sentence, feature), with a row for each of the {len(sheet)} in {_TABLE}, "
            f"but its shape is {patterns.shape}."
        )
    table = {header: list(sheet.names(sheet.require([header]))) for header in _HEADERS if header != "sentence"}
    return path, patterns, table | {"sentence": list(sheet.text(sheet.require(["sentence"])))}
