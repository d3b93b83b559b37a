"""Running a benchmark."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from joblib import cpu_count

from brainzoo.common.errors import BrainzooError, collect_notices, notify
from brainzoo.common.files import digest
from brainzoo.common.outputs import as_folder
from brainzoo.common.version import __version__
from brainzoo.data.dataset import Dataset
from brainzoo.data.targets import REGRESS, with_task_decided
from brainzoo.experiments.benchmark.label_scoring import compare_rows
from brainzoo.experiments.benchmark.leaderboard import Leaderboard, check_data
from brainzoo.experiments.benchmark.plan import Plan, make_plan, short_name
from brainzoo.experiments.benchmark.store import FORMAT_VERSION, identity_in, open_store
from brainzoo.metrics.statistics import holm
from brainzoo.sources.load import load_dataset


def benchmark(
    data: Any,
    models: Sequence[Any],
    *,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    **settings: Any,
) -> dict[str, Any]:
    """Compare models on the same splits, each beside chance and a permutation test.

    Args:
        data: Anything that `load_dataset` takes.
        models: Architectures, training configs, encoders such as `channel_net.base_eeg`, or mappings with a `label` and
            a `model`.
        out: A folder for the results and the report. Without one, nothing is written.
        overwrite: Whether results in that folder may be replaced.
        jobs: The number of processes. By default there is one for each core.
        scheduler: The address of a Dask scheduler, in place of local processes.
        **settings: The keys of a benchmark's config, such as `protocol`, `seeds` and `folds`, or keys of `training`.

    Returns:
        What `results.json` holds. Its `results` has a row for each model.
    """
    plan, dataset = make_plan({"models": models}, settings), load_dataset(data)
    label = short_name(os.fspath(data)) if isinstance(data, str | os.PathLike) else dataset.origin.name or "data"
    return run_benchmark(plan, {label: dataset}, as_folder(out), jobs, scheduler, overwrite)


def run_benchmark(
    plan: Plan,
    datasets: Mapping[str, Dataset],
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
    overwrite: bool,
) -> dict[str, Any]:
    entries, plan = plan.entries(), _with_protocol_for(datasets, plan)
    tasks = {each.config.does for each in entries}
    if tasks <= {"classify", REGRESS}:
        task = plan.task or (REGRESS if REGRESS in tasks else None)
        datasets = {label: with_task_decided(data, task) for label, data in datasets.items()}
    for data in datasets.values():
        check_data(data, entries, plan)
    configs = [{"model": each.model, "recipe": each.recipe, "config": each.config.plain()} for each in entries]
    contents: list[Any] = [configs, {label: data.identity() for label, data in datasets.items()}]
    contents += [weights for each in entries for weights in each.weights]
    contents += [[label, *data.origin.targets] for label, data in datasets.items() if data.origin.targets]
    plan, identity = _as_stored(plan, contents, out, overwrite)
    settings = _settings_of(plan) | {"split": plan.split}

    descriptions: dict[str, Any] = {}
    with open_store(out, identity, overwrite) as store:
        board = Leaderboard(plan, store, jobs or cpu_count(), scheduler)
        with collect_notices() as notices:
            for flaw in plan.flaws:
                notify(flaw)
            results = board.score(datasets, descriptions)
            for flaw in (flaws := _flaws_of(results, plan)):
                notify(flaw)
            for label, data in datasets.items():
                board.add_controls(results, label, data)
        if all(each["accuracy"] is None for each in results):
            raise BrainzooError(f"No model could be scored. {results[0]['model']}: {results[0]['error']}")

        scored = [each for each in results if each["accuracy"] is not None]
        for each, corrected in zip(scored, holm([each["p_value"] for each in scored]), strict=True):
            each["p_corrected"] = corrected
        outcome = {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "identity": identity,
            **settings,
            "flaws": flaws,
            "results": results,
            "comparisons": [
                pair
                for label in datasets
                for pair in compare_rows([each for each in results if each["dataset"] == label], plan)
            ],
            "datasets": descriptions,
            "configs": configs,
            "cells": {"run": board.n_run, "reused": len(board.keys) - board.n_run},
            "warnings": notices,
        }
        if out is not None:
            from brainzoo.experiments.benchmark.report import benchmark_files

            store.finish(benchmark_files(outcome))
    return json.loads(json.dumps(outcome))


def _with_protocol_for(datasets: Mapping[str, Dataset], plan: Plan) -> Plan:
    if plan.is_stated("protocol") or plan.flaws or not all(data.has_labels_of_people for data in datasets.values()):
        return plan
    notify("These labels belong to people, so whole people are held out, as with --protocol cross_subject.")
    return plan.model_copy(update={"protocol": "cross_subject"})


def _settings_of(plan: Plan) -> dict[str, Any]:
    return plan.model_dump(mode="json", exclude={"models", "recipes", "overrides"})


def _as_stored(plan: Plan, contents: list[Any], out: Path | None, overwrite: bool) -> tuple[Plan, str]:
    """The plan to run, and its identity. A folder that holds this benchmark with the random split keeps that."""

    def identity_of(split: str) -> str:
        # Results of earlier releases have the random split, and an identity that does not name it.
        settings = _settings_of(plan.model_copy(update={"split": "sound"}))
        return digest([settings, *contents, *["sound"] * (split == "sound" and plan.protocol == "within_subject")])

    is_open = not (overwrite or plan.is_stated("split"))
    if is_open and out and identity_in(out) == identity_of("random") != identity_of("sound"):
        notify(
            f"{out} holds this benchmark with the split 'random', which is kept. That can put neighbouring trials "
            "on both sides. For the sound split, choose another folder or add --overwrite."
        )
        plan = plan.model_copy(update={"split": "random"})
    return plan, identity_of(plan.split)


def _flaws_of(results: list[dict[str, Any]], plan: Plan) -> list[str]:
    """The plan's, and then each design's, with its dataset's label where there are several."""
    are_several = len({each["dataset"] for each in results}) > 1
    found = (
        f"{each['dataset']}: " * are_several + flaw for each in results for flaw in each["flaws"][len(plan.flaws) :]
    )
    return [*plan.flaws, *dict.fromkeys(found)]
