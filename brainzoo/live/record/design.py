"""What a sitting asks of the person, and when."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from brainzoo.common.errors import BrainzooError, listing, unknown
from brainzoo.common.names import as_name
from brainzoo.common.settings import Name, Settings
from brainzoo.data.dataset import REST, Span
from brainzoo.preprocess.cues import HAEMODYNAMIC_TAIL
from brainzoo.sources.labelling.events import read_mapping
from brainzoo.sources.opening.sheets import read_sheet
from brainzoo.sources.simulation.design import SENTENCES

Length = Annotated[float, Field(ge=0, le=120)]  # seconds

_SPEAK = "When the circle appears, say it in your head, again and again, until the circle goes."
PRESETS: dict[str, dict[str, Any]] = {
    "words": {"classes": ("yes", "no", "water"), "instruction": f"Read the word. {_SPEAK}"},
    # MindGPT's three topics and its 25 s (Zhang et al. 2024). The sentences are ours.
    "sentences": {
        "classes": tuple(SENTENCES),
        "texts": SENTENCES,
        "instruction": f"Read the sentence. {_SPEAK}",
        "modality": "fnirs",
        "fnirs": {"task": 25},
    },
    "left_right": {
        "classes": ("left", "right"),
        "instruction": "The cue names a hand. While the circle is there, imagine the feel of squeezing a ball with it.",
        "eeg": {"task": 4},
    },
    "arithmetic": {
        "classes": ("arithmetic",),
        "instruction": "Remember the numbers. While the circle is there, go on subtracting in your head.",
        "eeg": {"cue": 2.5, "task": 8},
        "fnirs": {"cue": 2.5},
    },
}
_TIMINGS: dict[str, dict[str, Any]] = {
    "eeg": {"cue": 1.5, "delay": 1.5, "task": 3, "pause": (1.5, 2.5)},
    "fnirs": {"cue": 2, "delay": HAEMODYNAMIC_TAIL, "task": 10, "pause": (14, 20)},
}
_BASELINES, _TRIALS_IN_A_RUN = {"eeg": 1.0, "fnirs": 3.0}, {"eeg": 20, "fnirs": 12}
_SECONDS_PER_WORD, _MOST_CLASSES, _LONGEST_TEXT = 0.45, 50, 200
# It goes into tables, where it must be neither a formula, nor an empty cell, nor the mark of an artefact.
_CLASS = re.compile(r"(?!(na|nan|boundary)$|bad_)[^\W_][^\x00-\x1f\x7f\"\\/,;|]{0,39}", re.IGNORECASE)


class Design(Settings):
    name: str = Field(pattern=r"^[a-zA-Z0-9]{1,40}$")  # BIDS's label of the task
    classes: tuple[Name, ...] = Field(min_length=1, max_length=_MOST_CLASSES)
    texts: dict[Name, Annotated[str, Field(min_length=1, max_length=_LONGEST_TEXT)]] = {}  # noqa: RUF012
    instruction: str = Field(max_length=1000)
    modality: Literal["eeg", "fnirs"]
    trials: int = Field(100, ge=2, le=2000)  # those of rest included
    runs: int | None = Field(None, ge=1, le=100)
    rest: bool = True
    order: Literal["random", "alternating", "blocks"] = "random"
    cue: Annotated[Length, Field(gt=0)]
    delay: Length
    task: Annotated[Length, Field(gt=0)]
    pause: tuple[Length, Length]  # its shortest and longest
    seed: int = Field(0, ge=0, lt=2**32)

    @classmethod
    def resolve(cls, preset: str, changes: Mapping[str, Any]) -> Self:
        if preset not in PRESETS:
            raise unknown("preset", preset, PRESETS)
        own = dict(PRESETS[preset])
        if "classes" in changes:
            own.pop("texts", None)
        modality = str(changes.get("modality") or own.get("modality", "eeg"))
        by_modality = {key: own.pop(key, {}) for key in _TIMINGS}
        values = _TIMINGS.get(modality, _TIMINGS["eeg"]) | by_modality.get(modality, {}) | own
        design = cls.parse(values | {"name": preset.replace("_", ""), "modality": modality} | dict(changes))
        to_read = max((_SECONDS_PER_WORD * len(text.split()) for text in design.texts.values()), default=0)
        return design if "cue" in changes else design.model_copy(update={"cue": round(max(design.cue, to_read), 1)})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if odd := [each for each in self.classes if not _CLASS.fullmatch(each)]:
            raise BrainzooError(
                f"These cannot be classes: {listing(map(repr, odd))}. A class starts with a letter or digit, has at "
                "most 40 characters and no comma, slash or quotation mark, and is not NA or BAD_. See --sentences."
            )
        if len({each.casefold() for each in self.classes}) < len(self.classes):
            raise BrainzooError(f"A class is named twice among {listing(self.classes)}.")
        if len(self.labels) < 2:
            raise BrainzooError("A sitting needs two classes, or one and rest.")
        if self.pause[0] > self.pause[1]:
            raise BrainzooError("'pause' is its shortest and then its longest seconds, as in [1.5, 2.5].")
        return self

    @property
    def labels(self) -> tuple[str, ...]:
        own = tuple(REST if each.casefold() == REST else each for each in self.classes)
        return own + (REST,) * (self.rest and REST not in own)

    @property
    def periods(self) -> dict[str, Span]:
        """In seconds around the start of the task, which is a trial's event."""
        shown, baseline = round(-self.delay - self.cue, 6), min(_BASELINES[self.modality], self.pause[0])
        before = {"baseline": (round(shown - baseline, 6), shown)} if baseline else {}
        return before | {"cue": (shown, 0.0 - self.delay), "task": (0.0, self.task)}

    @property
    def shape(self) -> tuple[int, int]:
        """The runs, and each class's trials in one. They come to `trials`, or the fewest more that are balanced."""
        rounds = -(-self.trials // len(self.labels))
        usual = max(3, self.trials / _TRIALS_IN_A_RUN[self.modality])
        choices = [self.runs] if self.runs else range(max(3, int(usual / 1.5)), int(usual * 1.5) + 1)
        runs = min(choices, key=lambda each: (each * -(-rounds // each), abs(each - usual)))
        return runs, -(-rounds // runs)


def read_sentences(path: Path) -> dict[str, Any]:
    """The `classes` and `texts` of a table with a column of sentences, and perhaps one of labels."""
    sheet = read_sheet(path, ("text", "sentence"))
    if sheet.find(("label", "topic")) is not None:
        texts = read_mapping(path, ("label", "topic"), ("text", "sentence"))
    else:
        written = dict.fromkeys(filter(None, sheet.text(sheet.require(("text", "sentence"))).tolist()))
        texts = {f"sentence{number}": text for number, text in enumerate(written, start=1)}
    return {"classes": [as_name(each) for each in texts], "texts": texts}
