"""The files of a checkpoint folder, replaced all at once or not at all.

New files are written to a staging folder, whose renaming commits them. They are then moved into place one by
one, and until that is done a reader takes them from the committed folder. So a kill at any moment leaves the
old checkpoint or the new one, and other files in the folder, such as a run's logs, stay where they are.
"""

import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from filelock import FileLock

from brainzoo.common.errors import BrainzooError, listing
from brainzoo.common.files import read_text, write_atomically

CONFIG_FILE, WEIGHTS_FILE, CARD_FILE = "config.json", "model.safetensors", "README.md"
FILES = (WEIGHTS_FILE, CARD_FILE, CONFIG_FILE)
FORMAT_VERSION = 1

_STAGING, _COMMITTED, _LOCK = ".saving", ".saved", ".saving.lock"
_MAX_CONFIG_BYTES = 50_000_000


def current(folder: Path, name: str) -> Path:
    committed = folder / _COMMITTED / name
    return committed if committed.exists() else folder / name


def read_config(folder: Path) -> dict[str, Any]:
    path = current(folder, CONFIG_FILE)
    if not path.is_file():
        raise BrainzooError(f"{folder} is not a checkpoint: it has no {CONFIG_FILE}.")
    try:
        config = json.loads(read_text(path, _MAX_CONFIG_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise BrainzooError(f"{path} is not valid JSON: {error}.") from error
    if not isinstance(config, dict) or type(config.get("format_version")) is not int:
        raise BrainzooError(f"{folder} is not a brainzoo checkpoint: its {CONFIG_FILE} has no format_version.")
    return config


def holds_checkpoint(folder: Path) -> bool:
    try:
        read_config(folder)
    except BrainzooError:
        return False
    return True


def check_destination(folder: Path, overwrite: bool) -> None:
    """Refuse to write where that would destroy something. `overwrite` gives up a checkpoint, nothing else."""
    if folder.exists() and not folder.is_dir():
        raise BrainzooError(f"{folder} is a file. A checkpoint needs a folder.")
    if holds_checkpoint(folder):
        if not overwrite:
            raise BrainzooError(f"{folder} already holds a checkpoint. Choose another folder, or use --overwrite.")
    elif in_the_way := [name for name in FILES if (folder / name).exists()]:
        raise BrainzooError(
            f"{folder} holds {listing(in_the_way)}, but no checkpoint. Saving would replace them: "
            "choose another folder."
        )


def write_files(folder: Path, files: Mapping[str, bytes], overwrite: bool) -> None:
    check_destination(folder, overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    staging = folder / _STAGING
    with FileLock(folder / _LOCK):
        check_destination(folder, overwrite)  # again: another process may have held the lock
        _move_into_place(folder)
        shutil.rmtree(staging, ignore_errors=True)
        try:
            staging.mkdir()
            for name, content in files.items():
                write_atomically(staging / name, content)
            staging.rename(folder / _COMMITTED)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        _move_into_place(folder)
        (folder / _LOCK).unlink(missing_ok=True)


def read_files(folder: Path) -> dict[str, bytes]:
    return {name: current(folder, name).read_bytes() for name in FILES if current(folder, name).exists()}


def _move_into_place(folder: Path) -> None:
    committed = folder / _COMMITTED
    if committed.exists():
        for name in FILES:
            if (committed / name).exists():
                (committed / name).replace(folder / name)
        committed.rmdir()
