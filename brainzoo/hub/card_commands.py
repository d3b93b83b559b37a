"""The commands on a model card. They run as written, so they make their own data where they can."""

import re
import shlex

from brainzoo.data.channels import modality
from brainzoo.hub.manifest import Manifest
from brainzoo.models.base.registry import is_window_encoder
from brainzoo.training.history import Result

# What the simulator is to write, and the longest trial in seconds that its recordings have room for.
_SIMULATED = {"eeg": ("--modality eeg --runs 6", 3.5), "fnirs": ("--runs 6 --pairs 12", 30.0)}
_NEED_OWN_CHANNELS = ("pick_channels", "bipolar", "reference", "remove_blinks")


def usage(manifest: Manifest, name: str) -> list[tuple[str, str]]:
    """Sentences, each with the commands that it introduces."""
    checkpoint = _as_argument(name)
    if manifest.knows_any_cap:
        using = f"brainzoo predict {checkpoint} MY_DATA\nbrainzoo finetune {checkpoint} MY_DATA --trials 20 --out mine"
        return [
            ("This loads it, and checks that it is whole.", f"brainzoo pull {checkpoint}"),
            ("The first command decodes your recordings at once, and the second adds 20 labelled trials.", using),
        ]
    if simulated := _simulated(manifest):
        stem = re.sub(r"\W+", "_", name, flags=re.ASCII)[:60]  # so that two cards can be tried in one folder
        trying = f"brainzoo simulate --out {stem}_data {simulated}\n"
        if manifest.is_encoder and is_window_encoder(manifest.architecture):
            trying += f"brainzoo encode {checkpoint} {stem}_data --out {stem}_features.npz\n"
        trying += f"brainzoo finetune {checkpoint} {stem}_data --trials 100 --out {stem}_tuned"
        return [("This fine-tunes it on a simulated person. Put your own recordings in the place of those.", trying)]
    blocks = [("This loads it, and checks that it is whole.", f"brainzoo pull {checkpoint}")]
    if (dataset := manifest.history[-1].origin.name) and any(result.held_out for result in manifest.results):
        scoring = f"brainzoo evaluate {checkpoint} {shlex.quote(dataset)} --unseen"
        blocks.append(("This repeats the scores below, once you have the data in a folder of that name.", scoring))
    return blocks


def repeating(scorer: str, name: str, result: Result) -> str:
    """The arguments come from a checkpoint, which may be a stranger's, so each is quoted anew."""
    try:
        arguments = shlex.split(result.arguments)
    except ValueError:
        arguments = [result.arguments]
    return f"brainzoo {scorer} {_as_argument(name)} {shlex.join(arguments)} --unseen"


def _as_argument(name: str) -> str:
    return shlex.quote(f"./{name}" if name.startswith("-") else name)


def _simulated(manifest: Manifest) -> str | None:
    """The options for a simulated person on whom it can be fine-tuned, if there is one."""
    options, longest = _SIMULATED.get(modality(manifest.channels), (None, 0))
    last = manifest.history[-1]
    is_particular = (
        manifest.task in ("text", "embed", "regress")
        or (last.kind == "finetune" and len(last.subjects) == 1)  # one person's decoder is no start for others
        or any(each.by_others for each in manifest.history)
        or any(step["name"] in _NEED_OWN_CHANNELS for step in manifest.recipe)
    )
    return None if is_particular or manifest.n_times / manifest.sfreq > longest else options
