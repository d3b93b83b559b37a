"""What the zoo offers, and where a named checkpoint is. Listing checkpoints imports no heavy library."""

import os
import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from brainzoo.common.errors import BrainzooError, unknown
from brainzoo.common.files import bundled
from brainzoo.common.paths import as_path
from brainzoo.data.channels import MODALITY_NAMES, Channel, modality
from brainzoo.hub.folder import CONFIG_FILE, holds_checkpoint, read_config
from brainzoo.hub.outside.names import SUMMARIES
from brainzoo.training.kinds import is_encoder, is_for_any_cap

_HUB_ID = re.compile(r"\w[\w.-]*/[\w.-]+(@.+)?")


def shipped() -> dict[str, Path]:
    return {path.parent.name: path.parent for path in sorted(bundled("checkpoints").glob(f"*/{CONFIG_FILE}"))}


def describe_models(pattern: str = "*", pretrained: bool = False) -> list[dict[str, str]]:
    if pretrained:
        entries = [_describe_checkpoint(name, folder) for name, folder in shipped().items()]
        if not pattern.startswith("*"):  # a program that loads all that it lists should need no network
            entries += [{"name": name, "task": "classify", "summary": summary} for name, summary in SUMMARIES.items()]
    else:
        from brainzoo.models.base.registry import BRAINDECODE, architecture_of, architectures

        if pattern.startswith(BRAINDECODE.rstrip(":")):
            from brainzoo.models.classify.braindecode.architectures import classifier_names

            found = list(map(architecture_of, classifier_names()))
        else:
            found = list(architectures().values())
        entries = [{"name": each.name, "task": each.task, "summary": each.summary} for each in found]
    return [entry for entry in entries if fnmatchcase(entry["name"], pattern)]


def list_models(pattern: str = "*", pretrained: bool = False) -> list[str]:
    """List architectures or checkpoints.

    Args:
        pattern: A shell-style pattern. Other people's models are listed only where it begins with their name, like
            `braindecode*` or `eegsym*`.
        pretrained: List checkpoints, and not architectures.

    Returns:
        The names that match.

    Examples:
        >>> names = brainzoo.list_models("haemo*", pretrained=True)
    """
    return [entry["name"] for entry in describe_models(pattern, pretrained)]


def locate(checkpoint: str | os.PathLike[str], revision: str | None = None, token: str | None = None) -> Path:
    """The folder of a checkpoint given as a folder, a shipped name or a Hub id, which is downloaded."""
    name, folder = os.fspath(checkpoint), as_path(checkpoint)
    if revision is None:
        if name in shipped() and not holds_checkpoint(folder):
            return shipped()[name]
        if folder.is_dir():
            return folder
        if folder.is_file():
            raise BrainzooError(f"{folder} is a file. A checkpoint is a folder, a shipped name or a Hub id.")
    if isinstance(checkpoint, str) and _HUB_ID.fullmatch(name):
        from brainzoo.hub.remote import download

        return download(name if revision is None else f"{name}@{revision}", token)
    if revision is not None:
        raise BrainzooError(f"Only a Hub id, like lab/model, has revisions; '{name}' is none.")
    if len(folder.parts) > 1:
        raise BrainzooError(f"There is no folder {folder}.")
    if name.startswith("braindecode:"):
        raise BrainzooError(
            f"{name} is an architecture, which `train` starts from scratch. "
            "`brainzoo list 'braindecode*' --pretrained` has the weights that there are."
        )
    if name == "auto":
        raise BrainzooError(
            "'auto' is no checkpoint, but a choice that `finetune` makes. In Python, use choose_decoder or calibrate."
        )
    raise unknown("checkpoint or folder", name, [*shipped(), *(each for each in SUMMARIES if "/" not in each)])


def modality_of(config: Mapping[str, Any]) -> str:
    return modality([Channel(each["name"], each["type"]) for each in config["channels"]])


def knows_any_cap(config: Mapping[str, Any]) -> bool:
    return is_for_any_cap(config["labels"], config["history"][-1]["kind"])


def _describe_checkpoint(name: str, folder: Path) -> dict[str, str]:
    config = read_config(folder)
    summary, kind = config["history"][-1]["origin"]["description"], MODALITY_NAMES.get(modality_of(config))
    if is_encoder(config["task"], config["labels"]):
        sources = ", ".join(each["origin"]["name"] or "simulated studies" for each in config["history"])
        summary = f"An encoder for {kind} of any cap and paradigm, pretrained on {sources}."
    elif knows_any_cap(config):
        summary = f"The classes {' and '.join(config['labels'])}, from {kind} of any cap and with no calibration."
    elif config["task"] == "forecast":
        summary = f"It learnt without labels, and `encode` gives its features. {summary}"
    return {"name": name, "task": config["task"], "summary": summary}
