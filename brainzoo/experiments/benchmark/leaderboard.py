"""From models and datasets to the rows of a leaderboard, by way of the cells that are still missing."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from brainzoo.common.errors import BrainzooError, listing, notify, without_notices
from brainzoo.common.names import natural_order
from brainzoo.common.progress import progress_bar
from brainzoo.data.dataset import Dataset
from brainzoo.data.flaws import met_in_pretraining
from brainzoo.experiments.benchmark.cell import Cell
from brainzoo.experiments.benchmark.control import before_events
from brainzoo.experiments.benchmark.label_scoring import summarise
from brainzoo.experiments.benchmark.plan import Entry, Plan
from brainzoo.experiments.benchmark.protocols import require_people_apart
from brainzoo.experiments.benchmark.sentence_scoring import summarise_wins
from brainzoo.experiments.benchmark.shared_trials import SharedTrials
from brainzoo.experiments.benchmark.store import Store
from brainzoo.experiments.benchmark.truth import Truth
from brainzoo.experiments.benchmark.value_scoring import summarise_values
from brainzoo.experiments.benchmark.workers import run_cells
from brainzoo.inference.seen_notices import people_new_to
from brainzoo.models.base.registry import task_of
from brainzoo.preprocess.presets import settle_recipe
from brainzoo.preprocess.recipe import Recipe
from brainzoo.training.rows import is_about_sentences, require_labels, require_texts

Result = dict[str, Any]

_OF_A_CONTROL = ("n", "accuracy", "interval", "chance", "balanced_accuracy", "p_value", "error")


@dataclass
class _Row:
    """A row of the leaderboard while its cells are under way."""

    dataset: str
    entry: Entry
    truth: Truth | None = None
    flaws: tuple[str, ...] = ()
    split: str | None = None  # what was held out
    has_sound_split: bool = True
    cells: list[tuple[int, str]] = field(default_factory=list)  # seeds and keys
    error: str | None = None


@dataclass
class Leaderboard:
    plan: Plan
    store: Store
    jobs: int = 1
    scheduler: str | None = None
    keys: set[str] = field(default_factory=set)  # of all cells so far
    n_run: int = 0

    def score(self, datasets: Mapping[str, Dataset], descriptions: dict[str, Any] | None = None) -> list[Result]:
        """A result for each dataset and entry. `descriptions` gets one of each dataset."""
        rows = [_Row(label, entry) for label in datasets for entry in self.plan.entries()]
        with progress_bar("benchmark", len(rows)) as advance:
            cells = _missing_cells(rows, datasets, self.plan, self.store, descriptions, advance)
            for key, outcome in run_cells(cells, self.jobs, self.scheduler):
                self.store.put(key, outcome)
                self.n_run += 1
        self.keys |= {key for row in rows for _, key in row.cells}
        return [_result(row, self.plan, self.store) for row in rows]

    def add_controls(self, results: list[Result], label: str, data: Dataset) -> None:
        """Score one dataset's models again before the events, if the plan or a flaw of the design asks for it."""
        own = [each for each in results if each["dataset"] == label]
        is_flawed = any(len(each["flaws"]) > len(self.plan.flaws) for each in own)
        if not (is_flawed if self.plan.control is None else self.plan.control):
            return
        if (before := before_events(data)) is None or before.window is None:
            notify(f"There is no control for {label}, since it holds no signal before its events.")
            return
        with without_notices():
            controls = self.score({label: before})
        window = dict(zip(("start", "stop"), before.window, strict=True))
        for result, control in zip(own, controls, strict=True):
            result["control"] = window | {key: control.get(key) for key in _OF_A_CONTROL}
            result["control"]["subjects"] = {
                name: each["accuracy"] for name, each in control.get("subjects", {}).items()
            }
            if control.get("error") and not result.get("error"):
                notify(f"{result['model']} has no control on {label}: {control['error']}")


def _is_by_sentence(data: Dataset, entries: Sequence[Entry]) -> bool:
    """One model that is tested on new sentences puts all on that measure, or rows could not be compared."""
    return any(is_about_sentences(entry.config.model, data) for entry in entries)


def check_data(data: Dataset, entries: Sequence[Entry], plan: Plan) -> None:
    if forecasters := [entry.model for entry in entries if task_of(entry.config.model) == "forecast"]:
        raise BrainzooError(
            f"{listing(forecasters)} forecast, and have no accuracy. Score them with `train --set holdout.folds=5`, "
            "or their layers with `transfer`."
        )
    is_for_classes = plan.protocol == "new_subject" or plan.adapt or plan.refit_permutations or plan.select_before_split
    if data.origin.targets and is_for_classes:
        raise BrainzooError("new_subject, 'adapt', 'refit_permutations' and 'select_before_split' are for classes.")
    if not _is_by_sentence(data, entries):
        require_labels(data, "A benchmark")
        require_people_apart(data, plan)
        return
    require_texts(data, "A benchmark of sentences")
    if others := [entry.model for entry in entries if task_of(entry.config.model) not in ("text", "embed")]:
        raise BrainzooError(f"{listing(others)} cannot be scored on new sentences, as the other models are.")
    if plan.refit_permutations or plan.select_before_split or plan.adapt:
        raise BrainzooError(
            "'adapt', 'refit_permutations' and 'select_before_split' are for classes, not for sentences."
        )


def _missing_cells(
    rows: list[_Row],
    datasets: Mapping[str, Dataset],
    plan: Plan,
    store: Store,
    descriptions: dict[str, Any] | None,
    advance: Callable[[str], None],
) -> Iterator[tuple[str, Cell]]:
    """Fills in `rows` and `descriptions` as it goes, and holds one dataset's trials at a time."""
    shared: SharedTrials | None = None
    started = set()
    for row in rows:
        data = datasets[row.dataset]
        steps = settle_recipe(row.entry.config.recipe, data)
        cut_at = len(Recipe(steps).recording_steps)
        try:
            if shared is None or (shared.data, shared.steps) != (data, steps[:cut_at]):
                shared = SharedTrials(data, steps[:cut_at], plan, _is_by_sentence(data, [each.entry for each in rows]))
            cells = shared.cells(row.entry.config.with_changes({"recipe": steps[cut_at:]}), row.entry)
        except BrainzooError as error:
            row.error = str(error)
            continue
        row.truth, row.flaws, row.split, row.has_sound_split = shared.truth, shared.flaws, shared.split, shared.is_sound
        if start := row.entry.start:
            row.flaws += met_in_pretraining(
                natural_order(set(data.subjects) - set(people_new_to(start, data).subjects))
            )
        if descriptions is not None and row.dataset not in descriptions:
            descriptions[row.dataset] = shared.describe()
        for seed, key, make in cells:
            row.cells.append((seed, key))
            if key not in started and store.get(key) is None:
                started.add(key)
                yield key, make()
        advance(f"{row.dataset}: {row.entry.model}")


def _result(row: _Row, plan: Plan, store: Store) -> dict[str, Any]:
    result: dict[str, Any] = {
        "model": row.entry.model,
        "recipe": row.entry.recipe,
        "dataset": row.dataset,
        "protocol": plan.protocol,
    }
    result |= {"shuffled": plan.shuffled, "accuracy": None, "chance": None, "p_value": None}
    result |= {"flaws": [*plan.flaws, *row.flaws], "held_out": row.split, "has_sound_split": row.has_sound_split}
    outcomes = [(seed, store.get(key) or {"error": "Its result went missing."}) for seed, key in row.cells]
    errors = [row.error] if row.error else [outcome["error"] for _, outcome in outcomes if "error" in outcome]
    if errors or row.truth is None:
        # A mean over the cells that happened to work would not be comparable with the other rows.
        notify(f"{row.entry.model} failed on {row.dataset} ({row.entry.recipe}): {errors[0]}")
        return result | {"error": errors[0]}
    tests = [test | {"seed": seed} for seed, outcome in outcomes for test in outcome["tests"]]
    tests = [test | test["adapted"] for test in tests] if row.entry.adapted else tests
    notices = list(dict.fromkeys(notice for _, outcome in outcomes for notice in outcome["notices"]))
    scorer = summarise_wins if "wins" in tests[0] else summarise_values if "values" in tests[0] else summarise
    summary = scorer(tests, row.truth, plan)
    return result | summary | {"notices": notices}
