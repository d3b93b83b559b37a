"""Running an audit."""

import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from pydantic import Field

from brainzoo.common.errors import BrainzooError, collect_notices, listing, notify, without_notices
from brainzoo.common.names import called
from brainzoo.common.outputs import as_folder, claim_for_results, write_together
from brainzoo.common.progress import progress_bar
from brainzoo.common.settings import Name, Settings
from brainzoo.data.blocks import Blocks
from brainzoo.data.channels import modality
from brainzoo.data.copies import Overlaps
from brainzoo.data.dataset import Dataset, Span
from brainzoo.data.folds import sound_folds
from brainzoo.data.periods import role_of
from brainzoo.data.splits import join_groups
from brainzoo.data.targets import require_classes
from brainzoo.data.timeline import Timeline
from brainzoo.experiments.audit import findings
from brainzoo.experiments.audit.model_probe import decode_periods
from brainzoo.experiments.audit.order import check_order, find_rhythm
from brainzoo.experiments.audit.periods import combine, decode_subject
from brainzoo.experiments.audit.probe import Labelling
from brainzoo.experiments.benchmark.plan import Plan
from brainzoo.metrics.statistics import holm, significance_borders
from brainzoo.preprocess.cues import HAEMODYNAMIC_TAIL
from brainzoo.preprocess.fnirs import why_no_haemoglobin
from brainzoo.preprocess.montages import Montages
from brainzoo.preprocess.presets import is_raw_fnirs, resolve_recipe, settle_recipe
from brainzoo.preprocess.recipe import Recipe
from brainzoo.sources import options
from brainzoo.sources.load import load_dataset
from brainzoo.training.rows import has_only_texts, require_labels

RESULTS_FILE, REPORT_FILE = "audit.json", "audit.html"
_MOSTLY = 0.9
_REPEATS = 3  # of a sentence by one person, on average, for it to be a class
_SMEARING_STEPS = ("bandpass", "notch", "remove_drift", "tddr")


class AuditSettings(Settings):
    periods: dict[Name, options.Span] = {}  # noqa: RUF012
    recipe: Any = None
    folds: int = Field(5, ge=2)
    permutations: int = Field(999, ge=99, le=100_000)
    details: bool = True  # the sliding window, single channels, the first 600 ms and CSP
    seed: int = Field(0, ge=0)
    model: Any = None  # as a benchmark names one; it decodes the periods in place of the quick probes

    def plan(self) -> Plan | None:
        written = {"models": [self.model], "folds": self.folds, "permutations": self.permutations, "seeds": self.seed}
        return None if self.model is None else Plan.parse(written)


def audit(
    data: Any, *, out: str | os.PathLike[str] | None = None, overwrite: bool = False, **settings: Any
) -> dict[str, Any]:
    """Ask whether an accuracy on this data would be real.

    It decodes each period of the trials apart, and looks for copies, overlapping windows and a telling order.

    Args:
        data: Anything that `load_dataset` takes.
        out: A folder for the results and the report. Without one, nothing is written.
        overwrite: Whether results in that folder may be replaced.
        **settings: `periods`, `model`, `recipe`, `folds`, `permutations`, `details` and `seed`.

    Returns:
        What `audit.json` holds, with its `findings` and the scores of its `periods`.

    Paper:
        Rybář, Poli and Daly (2024), Scientific Reports.
    """
    chosen, folder, names = AuditSettings.parse(settings), as_folder(out), (RESULTS_FILE, REPORT_FILE)
    with claim_for_results(folder, names, overwrite):
        outcome = _audit(load_dataset(data), chosen)
        if folder:
            from brainzoo.experiments.audit.report import audit_files

            write_together(folder, dict(zip(names, audit_files(outcome), strict=True)))
    return outcome


def _audit(data: Dataset, settings: AuditSettings) -> dict[str, Any]:
    if plan := settings.plan():
        plan.entries()  # a misspelt model should not wait for the rest
    with collect_notices() as notices:
        only_texts = has_only_texts(data)
        data = _with_classes_from_texts(data) if only_texts else data
        require_labels(data, "An audit")
        require_classes(data, "An audit")
        periods = dict(settings.periods) or _usual_periods(data)
        recorded = _as_recorded(data, periods)
        overlaps = Overlaps.of(recorded)
        trials = _spanning(data, overlaps.regrouped(recorded), periods, _steps(data, settings.recipe))
        rng = np.random.default_rng(settings.seed)
        analyses, chances = _decode(trials, periods, settings, rng)
        order = check_order(recorded.with_columns(group=_blocks(data, recorded, overlaps)), settings.permutations, rng)
        _notify_of_tail(trials, periods)
        if plan:
            is_raw = settings.recipe is None and not is_raw_fnirs(data)  # the model's own recipe may then clean it
            own = trials.map(lambda each, _: (replace(each, is_raw=each.is_raw and is_raw), None))
            decoded = decode_periods(own, periods, plan, only_texts)
            analyses["period"] = {(name,): each for name, each in decoded.items()}

    # One family: with no signal and a random order, any finding at all has a probability of 5% at most.
    undecoded = {"probe": None, "accuracy": None, "balanced_accuracy": None, "p_uncorrected": 1.0}
    tests = analyses.pop("period", {(name,): undecoded for name in periods})
    *corrected, order_p = holm([*(each["p_uncorrected"] for each in tests.values()), order.p_value])
    summary = {
        name: {
            **chances,
            **tests[name,],
            "p_value": p_value,
            "start": span[0],
            "stop": span[1],
            "role": role_of(name, span),
        }
        for (name, span), p_value in zip(periods.items(), corrected, strict=True)
    }
    first = trials.used_recordings[0]
    return {
        "format_version": 1,
        "origin": data.origin.plain(),
        "n_trials": len(trials),
        "n_subjects": len(trials.subjects),
        "periods": summary,
        "findings": [
            *findings.of_periods(summary),
            *findings.of_overlaps(overlaps, recorded),
            *findings.of_order(order, order_p, find_rhythm(data)),
        ],
        "order": asdict(order) | {"p_value": order_p},
        "early": {name: each for (name,), each in analyses.get("early", {}).items()},
        "sliding_window": [{"time": time, **each} for (time,), each in analyses.get("window", {}).items()],
        "channels": [
            {"period": name, "channel": channel, **each}
            for (name, channel), each in analyses.get("channel", {}).items()
        ],
        "csp": [
            {"period": name, "components": count, **each} for (name, count), each in analyses.get("csp", {}).items()
        ],
        "positions": {channel.name: channel.position for channel in first.channels},
        "warnings": notices,
    }


def _with_classes_from_texts(data: Dataset) -> Dataset:
    texts = data.table["text"]
    if len(data) >= _REPEATS * len(set(zip(data.table["subject"], texts, strict=True))):
        notify("The trials have sentences and no labels, so each sentence is a class.")
        return data.with_columns(label=texts)
    notify(
        "The trials have sentences that seldom repeat, so the classes are the shorter and the longer half of them. "
        "--model ridge_embedding decodes the sentences themselves."
    )
    lengths = np.char.str_len(texts)
    return data.grouped_by_text().with_columns(label=np.where(lengths > np.median(lengths), "longer", "shorter"))


def _usual_periods(data: Dataset) -> dict[str, Span]:
    """Those that the data declares, the trial if it is none of them, and what there is before the first."""
    first = data.used_recordings[0]
    whole = None if first.is_continuous else (first.tmin or 0, (first.tmin or 0) + first.n_times / first.sfreq)
    periods = dict(data.periods)
    if data.window or not periods:
        span = data.span or whole
        if span is None:
            raise BrainzooError("No period is known. Give --period NAME START STOP for each, in seconds.")
        periods |= {"baseline": (span[0], 0), "task": (0, span[1])} if span[0] < 0 < span[1] else {"task": span}
    # Before a window that was cut from a longer event lies more of that event.
    are_windows = first.is_continuous and first.durations is None
    if not are_windows and not any(role_of(*each) == "baseline" for each in periods.items()):
        start, length = min(0, *(span[0] for span in periods.values())), min(b - a for a, b in periods.values())
        earliest = whole[0] if whole else start - min(length, 5)
        if (start - earliest) * first.sfreq >= 2:
            periods["baseline"] = (earliest, start)
    return dict(sorted(periods.items(), key=lambda each: each[1]))


def _steps(data: Dataset, written: Any) -> list[dict[str, Any]]:
    """By default nothing that spreads a signal in time, which would carry one period's into another."""
    if written is not None:
        steps = settle_recipe(resolve_recipe([written] if isinstance(written, str) else written), data)
        if smearing := dict.fromkeys(step["name"] for step in steps if step["name"] in _SMEARING_STEPS):
            notify(f"The recipe's {listing(smearing)} can carry a response from one period into its neighbours.")
        return steps
    if not is_raw_fnirs(data):
        return []
    convertible = not any(why_no_haemoglobin(each.channels) for each in data.used_recordings)
    return resolve_recipe(["od", "short_channel_regression", "beer_lambert"] if convertible else ["od"])


def _as_recorded(data: Dataset, periods: Mapping[str, Span]) -> Dataset:
    """The data's own trials, before any recipe. Their column `row` numbers them in `data`."""
    longest = max(periods.values(), key=lambda span: span[1] - span[0])
    window = (data.span or longest) if any(each.is_continuous for each in data.recordings) else None
    with without_notices():
        return Recipe([]).cut(replace(data.numbered(), periods={}, window=window))[0]


def _blocks(data: Dataset, recorded: Dataset, overlaps: Overlaps) -> np.ndarray:
    """For each recorded trial, the thing that was put in order: itself, or the block that it is a window of.

    Where trials of different classes overlap too, they merely follow each other fast, and joining those of one
    class would make the classes alternate.
    """
    declared = data.groups_for(0)[recorded.table["row"]]
    leaking = overlaps.leaking(recorded)
    return join_groups(declared, leaking) if len(leaking) > _MOSTLY * len(overlaps.pairs) else declared


def _spanning(data: Dataset, recorded: Dataset, periods: Mapping[str, Span], steps: list[dict[str, Any]]) -> Dataset:
    """The recorded trials, in their groups, after the recipe and long enough for all periods."""
    extent = min(span[0] for span in periods.values()), max(span[1] for span in periods.values())
    recipe = Recipe(steps)
    trials, timing = recipe.cut(replace(data[recorded.table["row"]].numbered(), periods={}, window=extent))
    # Periods are decoded one at a time, so it does not matter that trials of their joint length would overlap.
    trials = trials.with_columns(group=recorded.groups[trials.table["row"]])
    # No step sees a label, so fitting them to all trials favours the true labels over no permutation.
    return recipe.fit(trials, timing, Montages.of(trials))[1]


def _decode(
    trials: Dataset, periods: Mapping[str, Span], settings: AuditSettings, rng: np.random.Generator
) -> tuple[dict[str, Any], dict[str, Any]]:
    decodings, chances, balanced, skipped = [], [], [], []
    with progress_bar("audit", len(trials.subjects)) as advance:
        for subject in trials.subjects:
            own = trials.subject(subject)
            if len(own.classes) < 2 or len(np.unique(own.groups)) < 2:
                skipped.append(subject)
                continue
            labelling = Labelling.of(own.labels, _blocks_apart(own), settings.folds, settings.permutations, rng)
            recording = replace(own.used_recordings[0], samples=own.stack(np.float64))
            decodings.append(dict(decode_subject(recording, labelling, periods, settings.details)))
            chances.append(np.bincount(labelling.targets[0]).max() / len(own))
            balanced.append(1 / len(own.classes))
            advance(called(subject))
    if skipped:
        notify(f"These subjects have one class or one group, and were not decoded: {listing(skipped)}.")
    chance = float(np.mean(chances)) if chances else None
    borders = significance_borders(len(trials), chance) if chance else {}
    return combine(decodings), {
        "chance": chance,
        "balanced_chance": float(np.mean(balanced)) if balanced else None,
        "borders": borders,
    }


def _blocks_apart(trials: Dataset) -> np.ndarray:
    """Groups that keep repeated trials together. With no sound split they do not, so that the probe shows the leak."""
    timeline = Timeline.of(trials)
    return Blocks.in_(timeline).independent(timeline.groups) if sound_folds(timeline, 2, 0) else timeline.groups


def _notify_of_tail(trials: Dataset, periods: Mapping[str, Span]) -> None:
    ends = [span[1] for name, span in periods.items() if role_of(name, span) == "cue"]
    starts = [span[0] for name, span in periods.items() if role_of(name, span) == "task"]
    if (
        ends
        and starts
        and modality(trials.used_recordings[0].channels) == "fnirs"
        and min(starts) < max(ends) + HAEMODYNAMIC_TAIL
    ):
        notify(
            f"Blood flow answers the cue until about {max(ends) + HAEMODYNAMIC_TAIL:.4g} s, so what is decoded in the "
            "task may still be the cue. Audit a task period that starts after that."
        )
