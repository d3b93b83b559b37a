"""Steady-state responses to three flickering lights, and rest: twelve people, eight occipital channels."""

from pathlib import Path
from urllib.parse import quote

from brainzoo.common.errors import listing, notify
from brainzoo.common.names import find_subjects
from brainzoo.common.paths import as_path
from brainzoo.data.dataset import Origin
from brainzoo.sources.finding.folders import describe_run, read_runs
from brainzoo.sources.named.local import Loaded, find_files
from brainzoo.sources.options import ReadOptions

URL = "https://raw.githubusercontent.com/sylvchev/dataset-ssvep-exoskeleton/faf331c1707135a62fcf08db6575d1553c56e196"
# A dash stands for the checksum of a file that was never tried.
_LISTED = [line.split() for line in Path(__file__).with_suffix(".sha256").read_text().splitlines()]
CHECKSUMS = {name: checksum for checksum, name in _LISTED if checksum != "-"}
# The publisher's README says that the papers left these out, for faults of timing or hardware.
FAULTY_RUNS = (
    "2013.04.06-16.22.32",
    "2014.02.26-15.10.48",
    "2014.02.26-15.50.09",
    "2014.02.24-17.56.37",
    "2014.02.24-18.02.40",
)
# Of person 12. We know of their events in the repository, but of no signal that goes with them.
UNFETCHED_RUNS = ("2014.03.10-19.17.37", "2014.03.10-20.11.55")

ORIGIN = Origin(
    name="ssvep_exo",
    description="EEG while looking at a light that flickers at 13, 17 or 21 Hz, or at none. It is not imagined speech.",
    citation=(
        "Kalunga et al. (2016). Online SSVEP-based BCI using Riemannian geometry. Neurocomputing 191. "
        "Data: github.com/sylvchev/dataset-ssvep-exoskeleton."
    ),
    terms="CC0.",
)


def load(folder: str, options: ReadOptions) -> Loaded:
    """A trial is the 3 s in which the gaze has settled on its light."""
    root = as_path(folder) if folder else _download(options)
    runs = [describe_run(path, root) for path in find_files(root, "*_raw.fif")]
    data = read_runs(runs, options.over({"unit": "mV"}))
    wanted = data.subject(*options.subjects) if options.subjects else data
    if faulty := sorted({run for run in wanted.table["run"].tolist() if any(time in run for time in FAULTY_RUNS)}):
        notify(f"The authors left these runs out of their papers for faults. They are read here: {listing(faulty)}.")
    return data, {"events": {"1": "rest", "2": "13Hz", "3": "21Hz", "4": "17Hz"}, "periods": {"task": (2, 5)}}


def _download(options: ReadOptions) -> Path:
    from brainzoo.sources.download import fetch

    wanted = find_subjects(options.subjects, (Path(name).parts[0] for _, name in _LISTED))
    names = [name for _, name in _LISTED if not wanted or Path(name).parts[0] in wanted]
    if not wanted or "subject12" in wanted:
        notify(
            f"The download has three of person 12's five runs, and not {listing(UNFETCHED_RUNS)}. If you have their "
            "_raw.fif files, put them into a local copy, and read it as ssvep_exo:FOLDER."
        )
    return fetch(ORIGIN.name, {name: (f"{URL}/{quote(name)}", CHECKSUMS.get(name)) for name in names})
