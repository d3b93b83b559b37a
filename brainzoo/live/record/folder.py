"""The BIDS folder that sittings are kept in. A run lies in a spool while it is recorded, and then takes its place."""

import csv
import io
import json
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from brainzoo.common.errors import BrainzooError, listing
from brainzoo.common.files import read_text
from brainzoo.common.limits import MAX_TABLE_BYTES
from brainzoo.common.outputs import WORKING_NAMES, write_atomically
from brainzoo.common.version import __version__
from brainzoo.common.yaml_text import read_yaml
from brainzoo.data.channels import names
from brainzoo.live.record import brainvision, snirf
from brainzoo.live.record.schedule import Schedule
from brainzoo.live.record.spool import Device, Event, Spool
from brainzoo.sources.load import DESCRIPTION_FILE
from brainzoo.sources.opening import bids
from brainzoo.sources.opening.sheets import read_sheet

SPOILT = "BAD_spoilt"
_FORMATS: dict[str, Any] = {"eeg": brainvision, "nirs": snirf}
_MOST_DESIGN_BYTES = 5_000_000
_COLUMNS = {
    "trial_type": f"The class that was cued, or {SPOILT} from the cue to the end of a trial that the person gave up.",
    "trial_number": "The trial's place in the design. One that was given up or cut short comes again later.",
    "block": "The run of the design. One that was interrupted lies in several files.",
    "cue_onset": "Seconds from the first sample to the frame that drew the cue.",
    "cue_duration": "Seconds for which the cue was shown.",
    "spoken": "1 if the browser also spoke the cue.",
}
_README = """These recordings were made with `brainzoo record`.{simulated}

An event is the start of the task, whose signal is the same for every class. The cue had gone by then.
dataset.yaml gives the periods around each event. The folder code has each sitting's design, seed and order.
"""


def schedule_in(root: Path, subject: str, session: str) -> Schedule | None:
    path = root / "code" / f"sub-{subject}_ses-{session}_design.json"
    if not path.is_file():
        return None
    try:
        return Schedule.parse(json.loads(read_text(path, _MOST_DESIGN_BYTES)), str(path))
    except json.JSONDecodeError as error:
        raise BrainzooError(f"{path} is damaged ({error}).") from error


class SittingFolder:
    def __init__(self, root: Path, schedule: Schedule) -> None:
        self.root, self.schedule = root, schedule
        self.datatype = "eeg" if schedule.design.modality == "eeg" else "nirs"
        self.recordings = root / f"sub-{schedule.subject}" / f"ses-{schedule.session}" / self.datatype
        self.results, self._spools = root / "derivatives" / schedule.name, root / bids.SPOOL_FOLDER

    def check(self) -> None:
        """Before anybody sits down. It writes nothing."""
        held = [
            each.name for each in self.root.iterdir() if each.name not in WORKING_NAMES and each.name != ".DS_Store"
        ]
        if held and not (self.root / "code").is_dir():
            raise BrainzooError(f"{self.root} holds {listing(held, 4)}, and no sitting. Give an empty or new folder.")
        if self.recordings.parent.exists() and not schedule_in(self.root, self.schedule.subject, self.schedule.session):
            raise BrainzooError(f"{self.recordings.parent} holds other recordings. Choose another --session.")
        self._require_same(self._description())

    def begin(self, device: Device, names_were_given: bool) -> Spool:
        """The design is written with the first run, so that until then it can still be changed."""
        description = self._description() | _reading_options(device, self.datatype, names_were_given)
        self._require_same(description)
        name, design = self.schedule.name, self.schedule.design
        about = {"Name": f"brainzoo record: {design.name}", "BIDSVersion": "1.10.0", "DatasetType": "raw"}
        about_maker = {"GeneratedBy": [{"Name": "brainzoo", "Version": __version__}]}
        simulated = " They are simulated, and come from no person." * self.schedule.simulated
        for path, content in {
            f"code/{name}_design.json": _as_json(self.schedule.plain()),
            bids.DESCRIPTION_FILE: _as_json(about | about_maker),
            DESCRIPTION_FILE: yaml.safe_dump(description, sort_keys=False, allow_unicode=True).encode(),
            ".bidsignore": f"{DESCRIPTION_FILE}\n".encode(),
            "README": _README.format(simulated=simulated).encode(),
        }.items():
            if not (self.root / path).exists():  # the user may have added to it
                write_atomically(self.root / path, content)
        taken = [*self.recordings.glob(f"{name}_*_run-*"), *self._own_spools()]
        number = max((int(each.name.partition("_run-")[2].partition("_")[0]) for each in taken), default=0) + 1
        return Spool(self._spools / f"{name}_task-{design.name}_run-{number:02}")

    def kept(self) -> set[int]:
        """The numbers of the trials that need not come again."""
        numbers = {each.number for path in self._own_spools() for each in Spool(path).events() if not each.spoilt}
        for path in self.recordings.glob("*_events.tsv"):
            sheet = read_sheet(path, ["trial_number"])
            is_kept = sheet.names(sheet.require(["trial_type"])) != SPOILT
            numbers |= set(np.nan_to_num(sheet.numbers(sheet.require(["trial_number"]))[is_kept]).astype(int).tolist())
        return numbers & {each.number for each in self.schedule.trials}

    def settle(self) -> None:
        """Give every spool its place. It can be cut short anywhere, and done again."""
        for spool in map(Spool, self._own_spools()):
            if events := spool.events():
                self._place(spool, events)
            (spool.folder / "trials.jsonl").unlink(missing_ok=True)  # first, so that it is never placed from a remnant
            shutil.rmtree(spool.folder)
        with suppress(OSError):
            self._spools.rmdir()

    def _own_spools(self) -> list[Path]:
        return sorted(self._spools.glob(f"{self.schedule.name}_*"))

    def _place(self, spool: Spool, events: Sequence[Event]) -> None:
        schedule, device, own_format = self.schedule, spool.device(), _FORMATS[self.datatype]
        design, run = schedule.design, spool.folder.name
        about = {"TaskName": design.name, "Instructions": design.instruction, "SamplingFrequency": device.sfreq}
        about |= own_format.about(device) | {
            "Periods": design.periods,
            "Seed": design.seed,
            "Simulated": schedule.simulated,
        }
        tables = own_format.tables(device)
        files = {
            f"{run}_{self.datatype}.json": _as_json(about),
            f"{run}_channels.tsv": _as_table(tables["channels"]),
            f"{run}_events.json": _as_json({key: {"Description": text} for key, text in _COLUMNS.items()}),
            f"{run}_events.tsv": _as_table([self._row(each) for each in events]),
        }
        if "optodes" in tables:
            system = {"NIRSCoordinateSystem": "Other", "NIRSCoordinateUnits": "m"}
            system["NIRSCoordinateSystemDescription"] = "As the stream gave them."
            files[f"{schedule.name}_optodes.tsv"] = _as_table(tables["optodes"])
            files[f"{schedule.name}_coordsystem.json"] = _as_json(system)
        for name, content in files.items():
            write_atomically(self.recordings / name, content)
        own_format.write(spool.samples, self.recordings / f"{run}_{self.datatype}", device, schedule.simulated)
        self._list_participant()

    def _row(self, event: Event) -> dict[str, Any]:
        trial = self.schedule.trials[event.number - 1]
        onset = event.cue_onset if event.spoilt else event.onset
        return {
            "onset": onset,
            "duration": round(event.onset + event.duration - onset, 6),
            "trial_type": SPOILT if event.spoilt else trial.label,
            "trial_number": trial.number,
            "block": trial.run,
            "cue_onset": event.cue_onset,
            "cue_duration": event.cue_duration,
            "spoken": int(event.spoken),
        }

    def _list_participant(self) -> None:
        path, own = self.root / "participants.tsv", f"sub-{self.schedule.subject}"
        lines = read_text(path, MAX_TABLE_BYTES).splitlines() if path.exists() else ["participant_id"]
        if own not in (line.partition("\t")[0] for line in lines):
            write_atomically(path, "\n".join([*lines, own + "\tn/a" * lines[0].count("\t"), ""]).encode())

    def _description(self) -> dict[str, Any]:
        design = self.schedule.design
        periods = {key: list(span) for key, span in design.periods.items()}
        return {"periods": periods, "simulated": self.schedule.simulated} | (
            {"texts": design.texts} if design.texts else {}
        )

    def _require_same(self, description: Mapping[str, Any]) -> None:
        """One description serves all sittings of a folder."""
        if (path := self.root / DESCRIPTION_FILE).exists():
            written = read_yaml(path)
            if other := [key for key, value in description.items() if written.get(key) != value]:
                raise BrainzooError(
                    f"The sittings in {self.root} differ from this one in {listing(other)}. Give a new folder."
                )


def _reading_options(device: Device, datatype: str, names_were_given: bool) -> dict[str, Any]:
    """What SNIRF cannot say, and what a decoder must know to read the same stream later."""
    own = names(device.channels)
    is_renamed = datatype == "nirs" and snirf.Montage.of(device).names != own
    distances = [each.distance for each in device.channels if each.distance and not each.position]
    options: dict[str, Any] = {"channels": own} if names_were_given or is_renamed else {}
    return options | ({"distance_mm": round(1000 * float(np.median(distances)), 3)} if distances else {})


def _as_json(value: Any) -> bytes:
    return (json.dumps(value, indent=1, ensure_ascii=False) + "\n").encode()


def _as_table(rows: Sequence[Mapping[str, Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows([rows[0].keys(), *(["n/a" if each is None else each for each in row.values()] for row in rows)])
    return text.getvalue().encode()
