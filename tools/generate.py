"""Write the files that follow from the code: the catalogue, and the shipped checkpoints' cards.

python tools/generate.py
"""

import inspect
import json
import re
from pathlib import Path
from typing import Any

import brainzoo
from brainzoo.hub.card import write_card
from brainzoo.hub.card_metadata import licences_of
from brainzoo.hub.catalogue import describe_models, shipped
from brainzoo.hub.folder import CARD_FILE, read_config
from brainzoo.hub.manifest import Manifest
from brainzoo.metrics.forecast import ForecastScores
from brainzoo.models.base.registry import Architecture, architectures, resolve_model

ROOT = Path(__file__).parents[1]
INTRODUCTION = """<!-- Written by tools/generate.py from the registry, the docstrings and the checkpoints. -->

# Catalogue

A checkpoint has trained weights, and goes to `finetune`, `predict` or `load_pretrained`. An architecture has none yet,
and goes to `train`, `benchmark` or `create_model`. [Other people's models](outside.md) can be named too.

## Checkpoints

The README says [which to take for which data](../README.md#which-checkpoint-should-i-take). Each name leads to its
card, which says how the scores were measured. [Reading a score](scores.md) explains the terms.
"""
KINDS = {
    ("classify", True): ("Neural classifiers", "These give each trial a probability for each class."),
    ("classify", False): (
        "scikit-learn classifiers",
        "These give class probabilities too. Scaling, feature selection and searches all use training trials only.",
    ),
    "regress": ("Regressors", "These give a number for each trial. Most classifiers [can regress too](regression.md)."),
    "embed": ("Models that embed sentences", "These give a sentence embedding for each trial, and rank any sentences."),
    "text": ("Models that write", "These [write a text](text.md) for each trial."),
    "forecast": (
        "Forecasters",
        "These [learn without labels](pretraining.md), and give the signal some samples ahead.",
    ),
}


def manifests() -> dict[str, Manifest]:
    return {name: Manifest.parse(read_config(folder)) for name, folder in shipped().items()}


def scores_of(manifest: Manifest) -> str:
    scores = manifest.results[0].scores if manifest.results else {}
    if not scores:
        return "It has no classes of its own. See [Results](results/new_person.md#what-pretraining-adds)."
    first = next(iter(scores.values()))
    if manifest.knows_any_cap:
        own = (
            f"{getattr(each, 'balanced_accuracy', 0):.3f} on `{result.dataset}`"
            for result in manifest.results
            for each in result.scores.values()
        )
        return f"Balanced accuracy: {', '.join(own)}. Chance is 0.50."
    if isinstance(first, ForecastScores):
        return f"Error {first.mae:.3g} SD, and {first.baselines['linear']:.3g} for a linear forecast"
    each = ", ".join(f"{own.accuracy:.3f} {name}" for name, own in scores.items() if hasattr(own, "accuracy"))
    return f"{first.measure.capitalize()}: {each}. Chance is {first.chance:.2f}."


def checkpoint_table() -> str:
    summaries = {each["name"]: each["summary"] for each in describe_models(pretrained=True)}
    rows = [
        f"| [`{name}`](../checkpoints/{name}/{CARD_FILE}) | {summaries[name]} | {scores_of(manifest)} "
        f"| {', '.join(licences_of(manifest))} |"
        for name, manifest in manifests().items()
    ]
    return "\n".join(["| Checkpoint | Data | Scores on its card | Licence of the data |", "|---" * 4 + "|", *rows])


def sections_of(documented: Any) -> tuple[str, dict[str, str]]:
    """A docstring's prose, and the text under each heading such as `Args:`."""
    prose, *rest = re.split(r"^(\w+):\n", inspect.cleandoc(documented.__doc__ or "") + "\n", flags=re.MULTILINE)
    return prose.strip(), dict(zip(rest[::2], rest[1::2], strict=True))


def arguments_in(section: str) -> dict[str, str]:
    found = re.findall(r"^    \**(\w+): (.*(?:\n        .*)*)", section, re.MULTILINE)
    return {name: " ".join(meaning.split()) for name, meaning in found}


def entry(architecture: Architecture) -> str:
    prose, sections = sections_of(architecture.factory)
    meanings, rows = arguments_in(sections.get("Args", "")), []
    for name, field in architecture.arguments.model_fields.items():
        default = resolve_model(architecture.name).get(name, field.default)
        default = default.get("name", {}) if isinstance(default, dict) else default
        shown = default if default and isinstance(default, str) else json.dumps(default)
        rows.append(f"| `{name}` | `{shown}` | {meanings[name]} |")
    table = "\n".join(["| Argument | Default | Meaning |", "|---|---|---|", *rows])
    return (
        f"### `{architecture.name}`\n\n{prose}\n\nPaper: {' '.join(sections['Paper'].split())}"
        + f"\n\n{table}" * bool(rows)
    )


def catalogue() -> str:
    ours = [each for each in architectures().values() if each.factory.__module__.startswith(f"{brainzoo.__name__}.")]
    blocks = [INTRODUCTION.strip(), checkpoint_table()]
    for kind, (title, sentence) in KINDS.items():
        own = [each for each in ours if kind in (each.task, (each.task, each.neural))]
        links = ", ".join(f"[`{each.name}`](#{each.name})" for each in own)
        blocks += [f"## {title}", f"{sentence} They are {links}.", *map(entry, own)]
    return "\n\n".join(blocks) + "\n"


def generated() -> dict[Path, str]:
    cards = {ROOT / "checkpoints" / name / CARD_FILE: write_card(each, name) for name, each in manifests().items()}
    return {ROOT / "docs" / "catalogue.md": catalogue(), **cards}


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8")
