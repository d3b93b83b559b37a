"""Arguments and options that several commands take."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from brainzoo.common.errors import BrainzooError

if TYPE_CHECKING:
    from brainzoo.data.dataset import Dataset
    from brainzoo.decoder import Decoder

DATA_HELP = "A dataset's name, name:folder for a local copy, a recording, a folder or BIDS tree, or a YAML file."

Checkpoint = Annotated[str, typer.Argument(help="A shipped name, a folder, or a Hub id like lab/model@revision.")]
Data = Annotated[str, typer.Argument(help=DATA_HELP)]
Subjects = Annotated[list[str] | None, typer.Option("--subject", help="Use only this subject. Repeat it for several.")]
Epoch = Annotated[
    tuple[float, float] | None,
    typer.Option("--epoch", metavar="START STOP", help="Cut trials, in seconds around each event."),
]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. Repeat it for several.")
]
Reading = Annotated[
    list[str] | None,
    typer.Option("--read", metavar="KEY=VALUE", help="How to read the data, like unit=uV. Repeat it for several."),
]
Encoder = Annotated[str | None, typer.Option(help="A local copy of the checkpoint's sentence encoder.")]
LM = Annotated[
    str | None, typer.Option("--lm", help="A local copy of the checkpoint's language model: a folder or GGUF file.")
]
Beams = Annotated[int | None, typer.Option(help="Generate by beam search with this many beams, and not greedily.")]
MaxTokens = Annotated[int | None, typer.Option(help="Generate at most this many tokens.")]
BertScore = Annotated[str | None, typer.Option("--bertscore", help="The model for BERTScore: a Hub id or a folder.")]
Device = Annotated[
    str | None, typer.Option(help="Where networks train and language models run: auto, cpu, cuda, cuda:1 or mps.")
]
Centred = Annotated[bool, typer.Option("--centred", help="Subtract each person's mean from their features.")]
Task = Annotated[str | None, typer.Option(metavar="classify|regress", help="What labels that are numbers mean.")]
Adapt = Annotated[bool, typer.Option("--adapt", help="Settle on each session without its labels, as on another day.")]
LookBack = Annotated[bool, typer.Option("--look-back", help="Adapt from earlier trials only, as `serve --adapt` does.")]
Step = Annotated[float | None, typer.Option(metavar="SECONDS", help="Decode without cues, in a window this often.")]
Threshold = Annotated[float | None, typer.Option(help="With --step: the smoothed probability that gives an answer.")]
Choose = Annotated[str | None, typer.Option(metavar="COLUMN", help="For a speller: the column that says what flashed.")]
Symbols = Annotated[Path | None, typer.Option(help="For a speller: a table of the symbols that each flash lights up.")]
Target = Annotated[str | None, typer.Option(help="For a speller: the class of a flash that is attended to.")]
Sure = Annotated[float | None, typer.Option(help="Stop adding repeats once an answer has this probability.")]
Seed = Annotated[int | None, typer.Option(help="Short for --set seed=N.")]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace a checkpoint, or an unfinished run, in the output folder.")
]


def adapting(adapt: bool, look_back: bool) -> bool | str:
    return "past" if look_back else adapt


def given(**options: Any) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


def reading_options(
    data: str | None, subjects: list[str] | None, epoch: tuple[float, float] | None, reading: list[str] | None
) -> dict[str, Any]:
    flags = {"source": data, "subjects": subjects, "epoch": epoch}
    return parse_overrides(reading, flag="--read") | {key: value for key, value in flags.items() if value}


def load(
    data: str,
    subjects: list[str] | None,
    epoch: tuple[float, float] | None,
    reading: list[str] | None,
    decoder: "Decoder | None" = None,
    whole: bool = False,
) -> "Dataset":
    from brainzoo.sources.load import load_source
    from brainzoo.sources.options import ReadOptions

    options = reading_options(data, subjects, epoch, reading) | ({"whole": True} if whole else {})
    return (decoder.fitted.read if decoder else load_source)(ReadOptions.parse(options))


def load_for(
    decoder: "Decoder",
    data: str,
    subjects: list[str] | None,
    epoch: tuple[float, float] | None,
    reading: list[str] | None,
) -> "Dataset":
    """As `decoder` predicts and is scored on it."""
    from brainzoo.inference.tasks import USES

    return load(data, subjects, epoch, reading, decoder, whole=USES[decoder.task].reads_whole)


def parse_overrides(overrides: list[str] | None, seed: int | None = None, flag: str = "--set") -> dict[str, Any]:
    from brainzoo.common.yaml_text import parse_value

    parsed: dict[str, Any] = {} if seed is None else {"seed": seed}
    for override in overrides or []:
        key, equals, value = override.partition("=")
        if not equals or not key.strip():
            raise BrainzooError(f"{flag} takes KEY=VALUE, not '{override}'.")
        parsed[key.strip()] = parse_value(key.strip(), value, f"{flag} {key}")
    return parsed


def command_line(name: str, arguments: list[str | None], **options: Any) -> str:
    """The command, for a model card. Absolute paths are cut to their last part, as they tell of the author."""
    words = ["brainzoo", name, *(word for word in arguments if word)]
    for option, value in options.items():
        for each in value if isinstance(value, list) else [] if value is None else [value]:
            words += [f"--{option}", *map(str, each if isinstance(each, tuple) else [each])]
    return shlex.join([*map(_without_folders, words), "--out", "DIR"])


def _without_folders(word: str) -> str:
    for separator in ":=":
        prefix, found, path = word.partition(separator)
        if found and Path(path).is_absolute() and not Path(word).is_absolute():
            return f"{prefix}{separator}{Path(path).name}"
    return Path(word).name if Path(word).is_absolute() else word
