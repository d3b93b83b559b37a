"""A dataset cut once, and the cells that are made from it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from brainzoo.common.errors import notify
from brainzoo.common.files import digest
from brainzoo.common.version import __version__
from brainzoo.data.copies import Overlaps
from brainzoo.data.dataset import Dataset
from brainzoo.data.flaws import check_splits, copies_across
from brainzoo.data.folds import DESCRIPTIONS, NO_SOUND_SPLIT
from brainzoo.experiments.benchmark.cell import Cell
from brainzoo.experiments.benchmark.description import describe_trials
from brainzoo.experiments.benchmark.plan import Entry, Plan
from brainzoo.experiments.benchmark.protocols import Unit, units_of
from brainzoo.experiments.benchmark.truth import Truth
from brainzoo.models.base.registry import Registration, registrations_for
from brainzoo.preprocess.recipe import Recipe
from brainzoo.training.config import RunConfig
from brainzoo.training.fitted import Fitted


class SharedTrials:
    """A dataset after the steps that learn nothing, which all folds and most models share."""

    def __init__(self, data: Dataset, steps: list[dict[str, Any]], plan: Plan, by_sentence: bool = False) -> None:
        self.data, self.steps, self.plan, self.by_sentence = data, steps, plan, by_sentence
        trials = replace(Recipe(steps).cut(data.numbered())[0], periods={})
        overlaps = copies = Overlaps.of(trials, only_copies=True)
        if not any(recording.is_continuous for recording in data.recordings):  # whose onsets would say what overlaps
            overlaps = Overlaps.of(Recipe([]).cut(replace(data, periods={}, window=data.span))[0])
        trials = _with_overlaps_grouped(trials, overlaps)
        if by_sentence:
            trials = trials.grouped_by_text().with_columns(label="")
        self.trials, self.identity = trials, digest([data.identity(), steps, *["by sentence"] * by_sentence])
        self.units = {seed: units_of(trials, plan, seed, by_sentence) for seed in plan.seeds}
        splits = [
            (np.concatenate([each.train, *([] if each.calibration is None else [each.calibration])]), each.test)
            for units in self.units.values()
            for unit in units
            for each in unit
        ]
        design = check_splits(data[trials.table["row"]].with_columns(label=trials.labels, group=trials.groups), splits)
        kinds = [unit[0].kind for unit in self.units[plan.seeds[0]]]
        self.split = ", or ".join(DESCRIPTIONS[kind] for kind in dict.fromkeys(kinds))
        found = design.flaws or (NO_SOUND_SPLIT,) * ("none" in kinds)
        self.is_sound = "none" not in kinds
        self.truth = Truth.of(trials, plan.shuffled, is_sound=not (found or plan.shuffled or by_sentence))
        drifts = self.truth.layout.flaws(self.truth.targets) if self.truth.layout else ()
        self.flaws = (*found, *drifts, *copies_across(trials, splits, copies))

    def describe(self) -> dict[str, Any]:
        first = self.trials.used_recordings[0]
        sizes = {
            "n_trials": len(self.trials),
            "n_subjects": len(self.trials.subjects),
            "n_channels": len(first.channels),
        }
        facts = {"classes": self.truth.classes, "seconds": self.truth.seconds, "start": first.tmin}
        return {
            "origin": self.data.origin.plain(),
            **sizes,
            **facts,
            **(
                {"tsne": None}
                if self.by_sentence or self.truth.layout
                else describe_trials(self.trials, self.plan.tsne)
            ),
        }

    def cells(self, config: RunConfig, entry: Entry | None = None) -> list[tuple[int, str, Callable[[], Cell]]]:
        """Each cell's seed and key, and a way to make it should it be missing. `entry` may bring an encoder."""
        plan = self.plan
        cells: list[tuple[int, str, Callable[[], Cell]]] = []
        registrations = registrations_for(config.model)
        start, weights = (entry.start, entry.weights) if entry else (None, [])
        sizes = tuple(sorted(set(plan.trials))) if plan.protocol == "new_subject" else ()
        for seed, units in self.units.items():
            seeded = config.with_changes({"seed": seed})
            for unit in units:
                splits = [[None if rows is None else rows.tolist() for rows in split.parts] for split in unit]
                options = [
                    sizes,
                    plan.refit_permutations and plan.permutations,
                    plan.select_before_split,
                    plan.shuffled,
                ]
                code: list[Any] = [__version__, *(each.source() for each in registrations), *weights]
                # Cells that were stored before there were class weights must not stand in for those that have them.
                code += ["class weights"] * self._is_weighted(config, unit, sizes)
                code += [["targets", *names]] if (names := self.trials.origin.targets) else []
                code += [["adapt", plan.adapt]] * bool(plan.adapt)
                key = digest([self.identity, seeded.plain(), splits, options, code])[:24]
                cells.append((seed, key, partial(self._cell, seeded, unit, sizes, registrations, start)))
        return cells

    def _is_weighted(self, config: RunConfig, unit: Unit, sizes: tuple[int, ...]) -> bool:
        learnt = [split.train for split in unit]
        learnt += [split.calibration[:size] for split in unit if split.calibration is not None for size in sizes]
        return not self.by_sentence and any(config.training.balances(self.trials.labels[rows]) for rows in learnt)

    def _cell(
        self,
        config: RunConfig,
        unit: Unit,
        sizes: tuple[int, ...],
        registrations: tuple[Registration, ...],
        start: Fitted | None,
    ) -> Cell:
        rows = np.unique(np.concatenate([each for split in unit for each in split.parts if each is not None]))
        trials = self.trials[rows].map(lambda recording, _: (recording, None))  # sheds the other subjects' signal
        permuted = None
        if self.plan.refit_permutations:
            permuted = self.truth.within([split.test for split in unit]).permuted(rows, self.plan.permutations)
        return Cell(
            config,
            trials,
            rows,
            self.truth.classes,
            unit,
            sizes,
            permuted,
            self.plan.select_before_split,
            registrations,
            self.by_sentence,
            start and start.for_cut_trials(),
            self.plan.adapt,
        )


def _with_overlaps_grouped(trials: Dataset, overlaps: Overlaps) -> Dataset:
    first, second = overlaps.leaking(trials).T
    subjects, groups = trials.table["subject"], trials.groups
    if (subjects[first] != subjects[second]).any():
        notify("Different subjects hold the same trials, so scores across subjects leak. See `brainzoo audit`.")
    if (groups[first] == groups[second]).all():
        return trials
    notify("Some trials of one label share samples but no group. They were grouped, so that no split parts them.")
    return overlaps.regrouped(trials)
