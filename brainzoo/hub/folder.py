"""The files of a checkpoint folder, replaced all at once or not at all. Other files there stay as they are."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from brainzoo.common import outputs
from brainzoo.common.errors import BrainzooError, listing
from brainzoo.common.files import read_text

CONFIG_FILE, WEIGHTS_FILE, CARD_FILE = "config.json", "model.safetensors", "README.md"
FILES = (WEIGHTS_FILE, CARD_FILE, CONFIG_FILE)
TRIALS_FILE = "calibration.safetensors"  # beside a person's checkpoint, and no part of it
FORMAT_VERSION = 1

TRAINING_DATA_WARNING = (
    "This model stores its training trials, so the checkpoint holds people's brain data. "
    "Share it only where their consent allows."
)
_FORMERLY_COMMITTED = ".saved"  # a killed save of an earlier release may have left its files there
_MAX_CONFIG_BYTES = 50_000_000


def current(folder: Path, name: str) -> Path:
    """Where the checkpoint's file is, also after a save that was killed."""
    left = folder / _FORMERLY_COMMITTED / name
    return left if left.exists() else outputs.current(folder, name)


def name_of(folder: Path) -> str:
    """For its card. The rest of the path would tell of its author."""
    return folder.resolve().name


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
    elif in_the_way := [name for name in (*FILES, TRIALS_FILE) if (folder / name).exists()]:
        raise BrainzooError(
            f"{folder} holds {listing(in_the_way)}, but no checkpoint. Saving would replace them: "
            "choose another folder."
        )


def write_files(folder: Path, files: Mapping[str, bytes], overwrite: bool) -> None:
    check_destination(folder, overwrite)

    def prepare() -> None:
        check_destination(folder, overwrite)  # again: another process may have been saving
        if left := [path for name in FILES if (path := folder / _FORMERLY_COMMITTED / name).exists()]:
            for path in left:
                path.replace(folder / path.name)
            with suppress(OSError):
                left[0].parent.rmdir()

    outputs.write_together(folder, files, prepare)
    for name in {CARD_FILE, TRIALS_FILE} - files.keys():  # the last checkpoint's do not belong to this one
        (folder / name).unlink(missing_ok=True)


def read_files(folder: Path) -> dict[str, bytes]:
    return {name: current(folder, name).read_bytes() for name in FILES if current(folder, name).exists()}
