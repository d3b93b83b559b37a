"""fMRI of one person reading passages, a sentence at a time."""

from brainzoo.common.errors import BrainzooError
from brainzoo.data.dataset import Origin
from brainzoo.sources.named.fmri_text import SCANS_FILE, as_trials, read_pair
from brainzoo.sources.named.local import Loaded
from brainzoo.sources.options import ReadOptions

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


def load(folder: str, options: ReadOptions) -> Loaded:
    """Groups are passages. The scans show a sentence's experiment and position, so those make the strata."""
    if not folder:
        raise BrainzooError(
            f"pereira2018 has no address that a program can fetch. From osf.io/crwz7, make a folder with {SCANS_FILE} "
            f"(X: sentence, feature) and {_TABLE} ({', '.join(_HEADERS)}), then pass pereira2018:FOLDER."
        )
    path, arrays, sheet = read_pair(folder, ["X"], _TABLE, _HEADERS)
    patterns = arrays["X"]
    if patterns.ndim != 2 or len(patterns) != len(sheet):
        raise BrainzooError(
            f"{path}: X should be (sentence, feature), with a row for each of the {len(sheet)} in {_TABLE}, "
            f"but its shape is {patterns.shape}."
        )
    passages, positions, experiments = (
        sheet.names(sheet.require([header])) for header in ("passage", "position", "experiment")
    )
    columns = {
        "subject": 1,
        "session": experiments,
        "group": [f"passage {passage}" for passage in passages],
        "stratum": [f"{experiment}/{position}" for experiment, position in zip(experiments, positions, strict=True)],
        "text": sheet.text(sheet.require(["sentence"])),
    }
    return as_trials(patterns, "component", path, options, **columns), {}
