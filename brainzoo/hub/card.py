"""The model card: what a checkpoint learnt from, what it scores beside its controls, and its limits."""

import html
import re
from collections.abc import Iterable, Sequence
from typing import Any

import yaml

from brainzoo.common.errors import listing
from brainzoo.common.names import once_each
from brainzoo.data.channels import MODALITY_NAMES, modality, names
from brainzoo.data.folds import DESCRIPTIONS
from brainzoo.hub.card_commands import repeating, usage
from brainzoo.hub.card_config import brief_config
from brainzoo.hub.card_metadata import metadata
from brainzoo.hub.folder import CONFIG_FILE, TRAINING_DATA_WARNING
from brainzoo.hub.manifest import Manifest
from brainzoo.metrics import regression
from brainzoo.metrics.classification import Scores
from brainzoo.metrics.forecast import ForecastScores, forecast_table
from brainzoo.metrics.regression import RegressionScores
from brainzoo.metrics.text import METRICS, TextScores
from brainzoo.models.base.registry import architecture_of, core_of, is_window_encoder
from brainzoo.training.history import Exposure, Result, is_simulated

_MOST_NAMES, _MOST_CHANNELS = 64, 16

_KNOWLEDGE = {
    "eeg": "which bands, times and places tend to matter",
    "fnirs": "what a haemodynamic response looks like in one pair",
}
_PREDICTING = (
    "To decode recordings with it as it is, give `brainzoo predict` this checkpoint and their path. In Python, "
    "`brainzoo.load_pretrained` gives the decoder."
)
_MEASURES = {
    "win rate": "The win rate is how often the true sentence is likelier with its own recording than with another's.",
    "rank accuracy": "Rank accuracy is the share of the other test sentences that rank below the true one.",
}
_LIMITS = {
    "regress": "Its answers stay nearer to the mean than the truth does, and mean little beyond the range it learnt.",
    "text": "The language model writes fluent sentences from any input, noise included. Only the gap to the permuted "
    "control is decoding, and no sentence is a record of what somebody thought.",
    "forecast": "A zero-phase filter carries the future into the past, so most of a low error on filtered signals is "
    "the filter's. Only the gain over the linear autoregression is the network's.",
}


def write_card(manifest: Manifest, name: str | None = None) -> str:
    """name: what the checkpoint is loaded by, which is its folder, its shipped name or its Hub id."""
    name = name or manifest.architecture
    is_pretrained = manifest.history[0].kind == "pretrain"
    scorer = "probe" if manifest.is_encoder else "evaluate"
    blocks = [
        f"---\n{yaml.safe_dump(metadata(manifest, name), sort_keys=False, width=200)}---",
        f"# {_text(name)}",
        purpose(manifest),
        *dict.fromkeys(
            _text(each.origin.description) for each in manifest.history if manifest.task not in ("classify", "regress")
        ),
        "**Trained on simulated data.** Its scores say nothing about real brains."
        if is_simulated(manifest.history)
        else "",
        _share_simulated(manifest),
        f"**{TRAINING_DATA_WARNING}**" if manifest.stores_training_data else "",
        "## Use",
        _input(manifest),
        *(f"{sentence}\n\n{_code(commands)}" for sentence, commands in usage(manifest, name)),
        "" if manifest.is_encoder or manifest.knows_any_cap else _PREDICTING,
        "## Data",
        *map(_exposure, manifest.history),
        "## Scores",
        *((_result(each, name, scorer) for each in manifest.results) if manifest.results else [_no_score(manifest)]),
        "## How it was made",
        *(_code(exposure.command) for exposure in manifest.history if exposure.command),
        f"These settings differ from the defaults{', apart from those of pretraining' * is_pretrained}. They are a "
        f"config for `brainzoo train`, and [{CONFIG_FILE}]({CONFIG_FILE}) has every setting.",
        _code(yaml.safe_dump(brief_config(manifest), sort_keys=False, default_flow_style=None, width=100)),
        "## Limits",
        _limits(manifest),
    ]
    return "\n\n".join(block for block in blocks if block) + "\n"


def renamed(card: bytes, manifest: Manifest, name: str) -> bytes:
    """The card under another name. One that somebody has edited stays as it is."""
    title = re.search(r"^# (.*)", card.decode(errors="replace"), re.MULTILINE)
    old_name = html.unescape(re.sub(r"\\(.)", r"\1", title[1])) if title else None
    is_ours = card == write_card(manifest, old_name).encode(errors="backslashreplace")
    return write_card(manifest, name).encode(errors="backslashreplace") if is_ours else card


def purpose(manifest: Manifest) -> str:
    core = core_of({**manifest.arguments, "name": manifest.architecture})
    if manifest.task == "text":
        revision = manifest.history[-1].lm_revision
        return (
            f"A brainzoo decoder that writes text through the frozen language model {_text(core['lm'])}, which is "
            "not part of it. `--lm` takes a local copy."
            + f" It was trained with the model's revision {_text(revision)}."
            * bool(revision)
        )
    if manifest.task == "regress":
        return f"A brainzoo regressor, which answers a number for each trial: {_list(manifest.labels)}."
    if manifest.task == "forecast":
        return (
            f"A brainzoo encoder, pretrained without labels to forecast {core['horizon']} samples ahead. "
            "`encode` gives its features, and `finetune` goes on without labels or makes a classifier of it."
        )
    if manifest.is_encoder and manifest.history[-1].by_others:
        return "An encoder that others pretrained, with no classes. `finetune` makes a person's decoder of it."
    if manifest.is_encoder and is_window_encoder(core):
        return (
            f"A brainzoo encoder for {MODALITY_NAMES[modality(manifest.channels)]}, pretrained without labels. "
            "`encode` gives features of one width for any cap, `probe` scores them across people, and `finetune` "
            "makes a decoder of it."
        )
    if manifest.is_encoder:
        kind = modality(manifest.channels)
        return (
            f"A brainzoo encoder for {MODALITY_NAMES[kind]}, with no classes of its own. Its weights say "
            f"{_KNOWLEDGE[kind]}, and how far to trust a few trials. `finetune` makes a person's decoder of it."
        )
    if manifest.knows_any_cap:
        return (
            f"A brainzoo decoder of the classes {' and '.join(map(_text, manifest.labels))} that needs no "
            "calibration. It settles on each new person from their trials, without their labels."
        )
    if manifest.task == "embed" and len(manifest.labels) > _MOST_NAMES:
        return (
            f"A brainzoo decoder that ranks any sentences, given with `predict --sentences FILE`, through the encoder "
            f"{_text(str(core.get('encoder')))}. Otherwise it picks one of {len(manifest.labels)} training sentences."
        )
    return f"A brainzoo decoder of {len(manifest.labels)} classes: {_list(manifest.labels)}."


def _share_simulated(manifest: Manifest) -> str:
    is_made_up = [each.origin.simulated for each in manifest.history if each.kind == "pretrain"]
    if not (manifest.labels and any(is_made_up) and _is_a_task(manifest)):
        return ""
    share = "All" if all(is_made_up) else f"One part in {len(is_made_up)}"
    return f"**{share} of what it knows of its classes comes from simulated responses.**"


def _is_a_task(manifest: Manifest) -> bool:
    """It knows a task on any cap, or was only settled on somebody since."""
    return manifest.knows_any_cap or manifest.history[-1].settled


def _no_score(manifest: Manifest) -> str:
    if manifest.is_encoder:
        return "It has no classes, so it has no score. `finetune` scores it on your data, beside its controls."
    return "No score was measured on test trials."


def _input(manifest: Manifest) -> str:
    if manifest.is_encoder and manifest.history[-1].by_others:
        return "Its recipe brings EEG of any rate to the channels and unit that it expects."
    if manifest.is_encoder:
        return f"It takes {MODALITY_NAMES[modality(manifest.channels)]} of any cap, rate and window."
    if manifest.knows_any_cap:
        return (
            f"It takes {MODALITY_NAMES[modality(manifest.channels)]} of any rate, from any cap that covers the right "
            "part of the head, and refuses one that does not. Where the data names no window, it takes the "
            f"{manifest.n_times / manifest.sfreq:.2g} s after each event."
        )
    if architecture_of(manifest.architecture).any_channels:
        return f"It takes fNIRS of any cap and rate, in windows of {manifest.n_times / manifest.sfreq:.4g} s."
    start = "" if manifest.start is None else f" from {manifest.start:g} s after the event"
    count = len(manifest.channels)
    channels = f": {_list(names(manifest.channels))}" if count <= _MOST_CHANNELS else ", which `config.json` lists"
    if manifest.n_times == 1:
        return f"It takes one value a trial for each of {count} channels{channels}."
    return (
        f"It takes trials of {manifest.n_times / manifest.sfreq:.4g} s{start}, on {count} channels{channels}. "
        f"Its recipe starts from {manifest.sfreq:.5g} Hz, and other rates are resampled."
    )


def _exposure(exposure: Exposure) -> str:
    origin = exposure.origin
    verb = {"pretrain": "Pretrained", "train": "Trained", "finetune": "Fine-tuned"}[exposure.kind]
    source = _text(origin.name) or ("simulated data" if origin.simulated else "the author's own data")
    items = "recordings, without labels," if exposure.unlabelled else "trials"
    lines = [f"{verb} on {exposure.n_trials} {items} of {source}. Subjects: {_list(exposure.subjects)}.", ""]
    if exposure.settled:
        lines[0] = f"Settled on {exposure.n_trials} trials of {source}, without their labels."
    elif exposure.by_others:
        lines[0] = f"{verb} by others{f', on {source} among other sets' * bool(origin.name)}."
    elif not exposure.n_trials:
        lines[0] = "It has learnt from no recordings."
    elif exposure.kind == "pretrain" and not exposure.subjects:
        lines[0] = f"{verb} on about {exposure.n_trials} **simulated** studies."
    if exposure.choice:
        lines.append(f"- {_text(exposure.choice)}")
    lines += [f"- **Flawed.** {_text(flaw)}" for flaw in exposure.flaws]
    if origin.description:
        lines.append(f"- {_text(origin.description)}")
    if origin.citation:
        lines.append(f"- Source: {_text(origin.citation)}")
    lines.append(f"- Terms: {_text(origin.terms) or 'not stated.'}")
    if scores := exposure.validation:
        parts = DESCRIPTIONS[exposure.split or "groups"]
        afterwards = " The weights were then trained anew on all trials." if exposure.refitted else ""
        value = scores.r if isinstance(scores, RegressionScores) else scores.accuracy
        measure = "The correlation" if isinstance(scores, RegressionScores) else scores.measure.capitalize()
        lines.append(
            f"- {scores.n} of these trials, in {parts}, were held out to choose the epoch and settings. "
            f"{measure} there was {value:.3f} (chance {scores.chance:.3f}), "
            "which is not a test score." + afterwards
        )
    return "\n".join(lines)


def _result(result: Result, checkpoint: str, scorer: str) -> str:
    first = next(iter(result.scores.values()))
    if isinstance(first, ForecastScores):
        forecasts = {name: each for name, each in result.scores.items() if isinstance(each, ForecastScores)}
        verdicts = [f"{_text(name).capitalize()}: {each.verdict()}" for name, each in forecasts.items()]
        return "\n\n".join([_text(result.split), _table(*forecast_table(forecasts)), *verdicts])
    if isinstance(first, RegressionScores):
        regressors = {name: each for name, each in result.scores.items() if isinstance(each, RegressionScores)}
        marks = [f"**Flawed.** {_text(flaw)}" for flaw in first.flaws]
        return "\n\n".join([_text(result.split), _table(*regression.as_table(once_each(regressors))), *marks])
    columns = ["Decoder", "Trials", first.measure.capitalize(), "95% interval", "Chance", first.control.capitalize()]
    has_classes = all(getattr(each, "balanced_accuracy", None) is not None for each in result.scores.values())
    columns += ["Balanced accuracy", "AUC"] * has_classes
    shown = once_each(result.scores)
    for name, each in list(shown.items()):
        if isinstance(each, Scores) and each.per_person:
            shown[f"{name}, with one answer for each person"] = each.for_people()
    rows = (_row(name, each) + (_by_class(each) if has_classes else "") for name, each in shown.items())
    blocks = [_text(result.split), "\n".join([_table(columns, []), *rows])]
    blocks.append(_MEASURES.get(first.measure, ""))
    flaws = dict.fromkeys(flaw for each in result.scores.values() for flaw in getattr(each, "flaws", ()))
    blocks += [f"**Flawed.** {_text(flaw)}" for flaw in flaws]
    if len(result.scores) == 1 and (p_value := getattr(first, "p_value", None)) is not None:
        blocks.append(f"The gain over permuted recordings has p = {p_value:.2g}, by a one-sided t-test over groups.")
    if isinstance(first, TextScores):
        blocks += _conditions(first)
    if result.arguments:
        blocks.append(f"The people are {_list(result.held_out)}. With their data at hand, this repeats the score:")
        blocks.append(_code(repeating(scorer, checkpoint, result)))
    elif result.held_out:
        blocks.append(f"Held out: {', '.join(map(_text, result.held_out))}. `evaluate --unseen` scores just these.")
    if result.examples:
        blocks.append("The first trial of each of the first held-out groups, unselected:")
        blocks.append(_table(list(result.examples[0]), [list(each.values()) for each in result.examples]))
    return "\n\n".join(filter(None, blocks))


def _conditions(scores: TextScores) -> list[str]:
    notes = ["Free generation; p-values are corrected by Holm's method within their row."]
    notes += [f"BERTScore is by {_text(scores.bertscore_model)}."] if scores.bertscore_model else []
    notes += [f"Not measured: {listing(METRICS[each] for each in scores.unavailable)}."] if scores.unavailable else []
    return [" ".join(notes), _table(*scores.as_table())]


def _table(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(map(_text, cells))} |" for cells in (columns, *rows)]
    return "\n".join([lines[0], "|---" * len(columns) + "|", *lines[1:]])


def _row(name: str, scores: Any) -> str:
    low, high = scores.interval
    seen = f" ({scores.n_seen} seen in training)" if scores.n_seen else ""
    return (
        f"| {_text(name)} | {scores.n}{seen} | {scores.accuracy:.3f}{' (flawed)' * bool(scores.flaws)} "
        f"| {low:.3f} to {high:.3f} | {scores.chance:.3f} | {scores.permuted:.3f} |"
    )


def _by_class(scores: Any) -> str:
    auc = "n/a" if scores.auc is None else f"{scores.auc:.3f} (chance 0.5)"
    return f" {scores.balanced_accuracy:.3f} (chance {scores.balanced_chance:.3f}) | {auc} |"


def _limits(manifest: Manifest) -> str:
    count, probabilities = len(manifest.subjects), "Its probabilities are not calibrated for a new person."
    if manifest.is_encoder:
        probabilities = "It cannot predict until it is fine-tuned."
    elif manifest.history[-1].is_calibrated:
        probabilities = (
            "Its probabilities were calibrated on folds of its last training trials. Another day may differ."
        )
    people = f"{count} {'person' if count == 1 else 'people'}"
    if any(each.by_others for each in manifest.history):
        people = "people whom brainzoo cannot all know, so a score on a public dataset may be no test"
    if manifest.is_encoder and is_window_encoder(manifest.architecture):
        return (
            f"- It has learnt from {people}. Much of its worth lies in its design, so read each score beside that of "
            "the untrained network, which `probe` gives for your data too.\n"
            "- Another cap or reference shifts its features, as it would shift band power.\n"
            "- It cannot predict until it is fine-tuned. It is for research, and is no medical device."
        )
    if manifest.knows_any_cap:
        return (
            f"- It has learnt from {people if count else 'no real person'}. Some people's signal differs so much that "
            "it is no better than chance for them, and without labels it cannot tell who.\n"
            "- An answer depends on the other trials that it is given with. They should hold both classes, though "
            "not equally many. Its probabilities are a guess until `finetune` has had labels.\n"
            "- It tells states of one person apart, and diagnoses nobody. It is for research, and is no medical device."
        )
    return (
        f"- It has learnt from {people}. Another person, device or task "
        "needs `finetune`, whose from-scratch control shows whether these weights helped.\n"
        f"- {_LIMITS.get(manifest.task, probabilities)}\n"
        "- It is for research, and is no medical device."
    )


def _text(value: str) -> str:
    """Users' text as Markdown that shows just that text."""
    # An underscore within a word is never markup.
    line = " ".join(value.split()).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*\[\]|~$#@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.)", r"\\\1", line)


def _list(values: Iterable[str]) -> str:
    return listing(map(_text, values), most=_MOST_NAMES)


def _code(text: str) -> str:
    """A fence longer than any run of backticks inside it."""
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}\n{text.strip()}\n{fence}"
