"""Lights in the Brain's experiment: forecasters, by how many layers are copied, frozen or not."""

import json
from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, NonNegativeInt

from brainzoo.common.errors import BrainzooError, collect_notices, listing, notify
from brainzoo.common.files import digest
from brainzoo.common.progress import no_progress_bars, progress_bar
from brainzoo.common.settings import Settings
from brainzoo.common.version import __version__
from brainzoo.common.yaml_text import read_yaml
from brainzoo.data.dataset import Dataset
from brainzoo.data.flaws import check_training
from brainzoo.data.folds import scoring_folds
from brainzoo.data.targets import require_classes
from brainzoo.data.timeline import Timeline
from brainzoo.decoder import Decoder, load_pretrained
from brainzoo.experiments.benchmark.plan import short_name
from brainzoo.experiments.benchmark.store import FORMAT_VERSION, Store, open_store
from brainzoo.experiments.folds import pooled_accuracy
from brainzoo.experiments.transfer_grid_report import transfer_files
from brainzoo.hub.folder import holds_checkpoint
from brainzoo.inference.design_checks import told
from brainzoo.metrics.balance import are_unequal
from brainzoo.sources.load import load_source
from brainzoo.sources.options import ReadOptions
from brainzoo.training.config import RunConfig, set_key
from brainzoo.training.fitted import Fitted
from brainzoo.training.job import find_config
from brainzoo.training.rows import require_classes_within_people, require_labels
from brainzoo.training.tuning.inputs import timing_for


class Grid(Settings):
    data: ReadOptions = ReadOptions()  # labelled trials
    pretrain: ReadOptions = ReadOptions()  # recordings for the encoders that are no checkpoints
    # By label: a checkpoint, or the sections of a training config.
    encoders: Annotated[dict[str, str | dict[str, Any]], Field(min_length=1)]
    layers: Annotated[list[NonNegativeInt], Field(min_length=1)] = [0, 1, 2, 3, 4]  # noqa: RUF012
    frozen: Annotated[list[bool], Field(min_length=1)] = [True, False]  # noqa: RUF012
    folds: int = Field(5, ge=2)
    seed: int = Field(0, ge=0, lt=2**32)
    training: dict[str, Any] = {}  # noqa: RUF012  # over every encoder's own
    finetune: dict[str, Any] = {}  # noqa: RUF012  # as `Decoder.finetune` takes them

    @classmethod
    def read(cls, config: str, changes: Mapping[str, Any]) -> Self:
        path = find_config(config, "configs/transfer")
        written = read_yaml(path)
        for key in ("data", "pretrain"):
            stated = written.get(key) or {}
            options = ReadOptions.from_file({"source": stated} if isinstance(stated, str) else stated, path)
            # Options for one dataset do not hold for another, but they do for a local copy.
            source = changes.get(f"{key}.source") or options.source or ""
            is_same = options.source is None or short_name(source) == short_name(options.source)
            written[key] = options.model_dump(exclude_unset=True) if is_same else {}
        for key, value in changes.items():
            written = set_key(written, key, value)
        return cls.parse(written, str(path))


def run_grid(grid: Grid, out: Path, overwrite: bool) -> dict[str, Any]:
    """Each person's trials are tested in folds of whole groups. Encoders and cells that `out` has are reused."""
    data = load_source(grid.data)
    require_labels(data, "Transfer")
    require_classes(data, "Transfer")
    configs = {
        label: RunConfig.resolve(
            each, {"training": grid.training, "seed": grid.seed} if grid.training else {"seed": grid.seed}, label
        )
        for label, each in grid.encoders.items()
        if not isinstance(each, str)
    }
    if configs and not grid.pretrain.source:
        raise BrainzooError(f"{listing(configs)} need recordings to pretrain on. Give --pretrain DATA.")
    require_classes_within_people(data, "`transfer`")
    unlabelled = load_source(grid.pretrain.over({"whole": True})) if configs else data[:0]
    settings = grid.model_dump(mode="json", exclude={"data", "pretrain"})
    identity = digest([settings, data.identity(), unlabelled.identity()])

    results: list[dict[str, Any]] = []
    with open_store(out, identity, overwrite) as store:
        with collect_notices() as notices:
            flaws = told(check_training(data).flaws)
            for label, written in grid.encoders.items():
                encoder = (
                    load_pretrained(written)
                    if isinstance(written, str)
                    else _pretrained(configs[label], unlabelled, out)
                )
                results += ({"encoder": label, **row} for row in _rows(encoder, label, data, grid, store))
        outcome = {"format_version": FORMAT_VERSION, "version": __version__, "identity": identity, **settings}
        outcome |= {"simulated": data.origin.simulated, "flaws": flaws, "results": results, "warnings": notices}
        store.finish(transfer_files(outcome))
    return json.loads(json.dumps(outcome))


def _pretrained(config: RunConfig, unlabelled: Dataset, out: Path) -> Decoder:
    folder = out / "encoders" / digest([config.plain(), unlabelled.identity(), __version__])[:24]
    if not holds_checkpoint(folder):
        Decoder(config).fit(unlabelled).save_pretrained(folder)
    return load_pretrained(folder)


def _rows(encoder: Decoder, label: str, data: Dataset, grid: Grid, store: Store) -> Iterator[dict[str, Any]]:
    if encoder.task != "forecast":
        raise BrainzooError(f"The encoder '{label}' is no forecaster.")
    data = encoder.fitted.load(data)
    timing = timing_for(encoder.fitted, data)
    data = data.grouped_for(timing.seconds)
    if known := [each for each in data.subjects if data.origin.identify(each) in encoder.trained_on]:
        notify(f"'{label}' was pretrained, without labels, on these subjects too: {listing(known)}.")
    depths = sorted(depth for depth in set(grid.layers) if depth <= len(encoder.model.layers()))
    # With no layer copied there is nothing to freeze: that cell is the control.
    points = list(dict.fromkeys((depth, frozen and depth > 0) for depth, frozen in product(depths, grid.frozen)))
    weights = digest([each.sum().item() for each in encoder.model.state_dict().values()])
    shared = [weights, encoder.config.plain(), data.identity(), grid.folds, grid.seed, grid.finetune, __version__]
    # Cells that were stored before there were class weights must not stand in for those that have them.
    shared += ["class weights"] * any(are_unequal(data.subject(each).labels) for each in data.subjects)
    shared += ["sound folds"]  # nor those of folds that could part neighbouring trials
    with progress_bar(label, len(points)) as advance:
        for depth, frozen in points:
            key = digest([*shared, depth, frozen])[:24]
            if (cell := store.get(key)) is None:
                with no_progress_bars():
                    cell = _cell(
                        encoder, data, grid, {**grid.finetune, "layers": depth, "frozen": frozen, "seed": grid.seed}
                    )
                store.put(key, cell)
            yield {"layers": depth, "frozen": frozen, **cell}
            advance(f"{depth} layers")


def _cell(encoder: Decoder, data: Dataset, grid: Grid, settings: dict[str, Any]) -> dict[str, Any]:
    on_training = []

    def tuned_and_tests() -> Iterator[tuple[Fitted, Dataset]]:
        for subject in data.subjects:
            own = data.subject(subject)
            tests = scoring_folds(Timeline.of(own), grid.folds, grid.seed).tests()
            if len(tests) < 2:
                raise BrainzooError(f"The trials of subject '{subject}' are all of one group, so none can be tested.")
            for test in tests:
                tuned = encoder.finetune(own[~test], **{"folds": 0, **settings}).fitted
                on_training.append(tuned.score(own[~test]).accuracy)
                yield tuned, own[test]

    scores = pooled_accuracy(tuned_and_tests())
    return scores.plain() | {
        "training_accuracy": np.mean(on_training),
        "overfitting": np.mean(on_training) - scores.accuracy,
    }
