"""Fourteen-channel EEG for Imagined Speech: 16 phonemes, each heard, imagined and spoken."""

import zipfile
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify, unknown, without_notices
from brainzoo.common.files import decode
from brainzoo.common.limits import check_values
from brainzoo.common.names import called, find_subjects
from brainzoo.data.channels import EEG, Channel
from brainzoo.data.dataset import Dataset, Origin
from brainzoo.data.recording import Recording
from brainzoo.sources.named.local import Loaded, find_files
from brainzoo.sources.opening.sheets import Sheet, parse_sheet, read_sheet
from brainzoo.sources.options import ReadOptions

URL = "https://raw.githubusercontent.com/scottwellington/FEIS/7e726fd4759931da36bdd699cc8a0b1a085c1409/experiments"
SFREQ = 256.0
SUBJECTS = tuple(f"{number:02}" for number in range(1, 22))
CHINESE_SPEAKERS = ("chinese-1", "chinese-2")
PHASES = ("stimuli", "articulators", "thinking", "speaking", "resting")
CHANNELS = tuple(Channel(name, EEG, "V") for name in "F3 FC5 AF3 F7 T7 P7 O1 O2 P8 T8 F8 AF4 FC6 F4".split())  # noqa: SIM905
CHECKSUMS = {
    "01/articulators.zip": "b616b50634e644443184d4d0f4419a517f03433730cc861de02b513eac39fd5f",
    "03/articulators.zip": "3a5456f2b9c0a72954f03ada6d3d7776c12015dcec702d05771937579bca86cf",
    "02/articulators.zip": "6435ea6652af77e29c1c2fe8c566e03bbe8284ee3c7e8da1489cca907d1023e2",
}
_ROLES = {"stimuli": "cue", "thinking": "task", "resting": "baseline"}

ORIGIN = Origin(
    name="feis",
    description="EEG of hearing, imagining and speaking 16 phonemes.",
    citation="Wellington and Clayton (2019). Fourteen-channel EEG with Imagined Speech. doi 10.5281/zenodo.3369178.",
    terms="ODC-By 1.0.",
)


@dataclass(frozen=True)
class _Phase:
    name: str
    trials: np.ndarray  # (trial, channel, time)
    epochs: np.ndarray
    labels: np.ndarray | None
    first_stamp: float


def load(folder: str, options: ReadOptions) -> Loaded:
    """A trial is its phases end to end, each a period. Time 0 is the start of thinking, which is the task."""
    for phase in options.phases:
        if phase not in PHASES:
            raise unknown("phase", phase, PHASES)
    wanted = options.phases or PHASES
    people: dict[str, dict[str, Path]] = {}
    for path in find_files(folder or _download(options, wanted), "*"):
        if path.stem in wanted and path.suffix in (".zip", ".csv"):
            people.setdefault(path.parent.name, {})[path.stem] = path
    if not people:
        raise BrainzooError(
            f"{folder} should hold a folder per person with {listing(f'{each}.zip' for each in wanted)}."
        )

    # The Chinese speakers have other prompts, and are read only when asked for.
    subjects = (
        find_subjects(options.subjects, people) or [each for each in people if "chinese" not in each] or list(people)
    )
    phases = [phase for phase in wanted if all(phase in people[subject] for subject in subjects)]
    if not phases or (options.phases and len(phases) < len(wanted)):
        raise BrainzooError(f"Not every person has the phases {listing(wanted)}. Choose with --read phases=[...].")
    if "thinking" not in phases:
        notify(f"The imagined speech of FEIS is its phase 'thinking'. Only {listing(phases)} is read.")
    parts = []
    for subject in subjects:
        read = partial(_read_person, [people[subject][phase].absolute() for phase in phases], subject)
        data = read()
        parts.append(replace(data, recordings=(data.recordings[0].deferred(partial(_recording_of, read)),)))
    return Dataset.concatenate(parts), {}


def _recording_of(read: partial[Dataset]) -> Recording:
    with without_notices():
        return read().recordings[0]


def _read_person(paths: list[Path], subject: str) -> Dataset:
    phases = sorted(map(_read_phase, paths), key=lambda phase: phase.first_stamp)
    task = next((phase for phase in phases if phase.name == "thinking"), phases[0])
    labels = next((phase.labels for phase in (task, *phases) if phase.labels is not None), None)
    if labels is None:
        notify(
            f"The files of {called(subject)} have no column 'Label', so the trials have no labels. `encode` takes "
            "them as they are. If you have the prompts, add that column, or use data.with_columns(label=...)."
        )
    for phase in phases:
        is_comparable = phase.labels is not None and "resting" not in (phase.name, task.name)
        if not np.array_equal(phase.epochs, task.epochs) or (is_comparable and np.any(phase.labels != labels)):
            raise BrainzooError(
                f"Subject {subject}: the trials of '{phase.name}' are not those of '{task.name}'. "
                "Read one at a time with --read phases=NAME."
            )
    edges = np.cumsum([0, *(phase.trials.shape[-1] for phase in phases)]) / SFREQ
    edges = (edges - edges[[phase.name for phase in phases].index(task.name)]).tolist()
    periods = {_ROLES.get(phase.name, phase.name): (edges[at], edges[at + 1]) for at, phase in enumerate(phases)}
    signal = np.concatenate([phase.trials for phase in phases], axis=-1)
    recording = Recording(signal, CHANNELS, SFREQ, tmin=edges[0], is_raw=True, name=f"subject {subject}")
    return replace(Dataset.from_recording(recording, subject=subject, label=labels), periods=periods)


def _read_phase(path: Path) -> _Phase:
    sheet = _read_zipped(path) if path.suffix == ".zip" else read_sheet(path)
    epochs = sheet.numbers(sheet.require(["Epoch"]))
    starts = np.flatnonzero(np.diff(epochs, prepend=np.nan))
    length = int(np.diff(starts, append=len(epochs)).min())
    if sheet.find([CHANNELS[0].name]) is None and sheet.find(["Channel 1"]) is not None:
        notify("Some files only number their channels. They are taken to be in the order of the other people's.")
    columns = [sheet.require([channel.name, f"Channel {at}"]) for at, channel in enumerate(CHANNELS, start=1)]
    signal = 1e-6 * np.array([sheet.numbers(column) for column in columns])
    trials = signal[:, starts[:, None] + np.arange(length)].transpose(1, 0, 2)
    labels = None if (column := sheet.find(["Label"])) is None else sheet.names(column)[starts]
    return _Phase(path.stem, trials, epochs[starts], labels, sheet.numbers(sheet.require(["Time"]))[0])


def _read_zipped(path: Path) -> Sheet:
    try:
        with zipfile.ZipFile(path) as archive:
            member = archive.getinfo(f"{path.stem}.csv")
            check_values([member.file_size], str(path), path.stat().st_size)
            return parse_sheet(decode(archive.read(member), str(path)), str(path))
    except (zipfile.BadZipFile, KeyError, EOFError) as error:
        raise BrainzooError(f"{path} should be a zip archive that holds {path.stem}.csv: {error}") from error


def _download(options: ReadOptions, phases: tuple[str, ...]) -> Path:
    from brainzoo.sources.download import fetch

    names = [
        f"{subject}/{phase}.zip"
        for subject in find_subjects(options.subjects, (*SUBJECTS, *CHINESE_SPEAKERS)) or SUBJECTS
        for phase in phases
    ]
    return fetch(ORIGIN.name, {name: (f"{URL}/{name}", CHECKSUMS.get(name)) for name in names})
