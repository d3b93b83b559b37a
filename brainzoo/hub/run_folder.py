"""The output folder of a run. It ends up a checkpoint, with the run's metrics log and plot beside it."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from brainzoo.common.errors import BrainzooError
from brainzoo.common.files import digest
from brainzoo.common.outputs import claim_folder, refuse_taken, write_atomically
from brainzoo.data.dataset import Dataset
from brainzoo.hub import checkpoint, kept_trials
from brainzoo.hub.folder import check_destination, holds_checkpoint, name_of, write_files
from brainzoo.training.curves import CURVE_FILE, plot_curves
from brainzoo.training.fitted import Fitted
from brainzoo.training.journal import METRICS_FILE, STATE_FOLDER, Journal
from brainzoo.training.loop import make_accelerator

REPORT_FILE = "finetune_report.html"
_IDENTITY = "identity"


@dataclass(frozen=True)
class Run:
    folder: Path | None
    journal: Journal
    overwrite: bool
    n_processes: int

    def finish(self, fitted: Fitted, report: bytes | None = None, with_trials: bool = False) -> None:
        if self.folder is None or not self.journal.writes:
            return
        files = checkpoint.to_files(fitted, name_of(self.folder)) | ({REPORT_FILE: report} if report else {})
        if with_trials and fitted.kept:
            files |= kept_trials.to_file(fitted)
        if self.journal.curves:
            files[METRICS_FILE] = self.journal.log()
            files[CURVE_FILE] = plot_curves(self.journal.curves, 1 / (len(fitted.labels) or 1))
        replaces = holds_checkpoint(self.folder)
        write_files(self.folder, files, self.overwrite)
        for name in {METRICS_FILE, CURVE_FILE, REPORT_FILE} - files.keys() if replaces else ():
            (self.folder / name).unlink(missing_ok=True)  # it would misdescribe this checkpoint
        shutil.rmtree(self.folder / STATE_FOLDER)


@contextmanager
def open_run(folder: Path | None, settings: Any, data: Dataset | None, overwrite: bool) -> Iterator[Run]:
    """Claim `folder`, and resume the run in it if that had these `settings` and this `data`."""
    accelerator = make_accelerator()
    with ExitStack() as claims:
        if folder is not None and accelerator.is_main_process:
            claims.enter_context(
                _claim(folder, digest([settings, None if data is None else data.identity()]), overwrite)
            )
        accelerator.wait_for_everyone()
        # The log of a checkpoint that is to be replaced stays until the new one is finished.
        journal = Journal(folder, accelerator.is_main_process, logs=folder is not None and not holds_checkpoint(folder))
        yield Run(folder, journal, overwrite, accelerator.num_processes)
    accelerator.wait_for_everyone()
    accelerator.end_training()


@contextmanager
def _claim(folder: Path, identity: str, overwrite: bool) -> Iterator[None]:
    state = folder / STATE_FOLDER
    with claim_folder(folder):
        check_destination(folder, overwrite)
        if not (overwrite or state.exists()):
            refuse_taken(folder, (METRICS_FILE, CURVE_FILE, REPORT_FILE))
        is_ours = _has_progress(state) and (state / _IDENTITY).read_text() == identity
        if not is_ours and (overwrite or not _has_progress(state)):
            shutil.rmtree(state, ignore_errors=True)
            state.mkdir()
            write_atomically(state / _IDENTITY, identity.encode())
        elif not is_ours:
            raise BrainzooError(
                f"{folder} holds an unfinished run with other settings or data. Repeat its command to resume it, "
                "choose another folder, or discard it with --overwrite."
            )
        try:
            yield
        finally:
            if not _has_progress(state):
                shutil.rmtree(state, ignore_errors=True)


def _has_progress(state: Path) -> bool:
    return (state / _IDENTITY).exists() and any(state.glob("*.safetensors"))
