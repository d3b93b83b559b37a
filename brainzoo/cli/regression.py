"""What the commands show of a regressor."""

from typing import TYPE_CHECKING, Any

from brainzoo.cli.output import Output, scores_table, table

if TYPE_CHECKING:
    from brainzoo.experiments.new_person.calibration import Calibration

_FIELDS = ("r", "interval", "permuted", "p_value", "r2", "mae", "mean_r2", "mean_mae")


def describe_values(predictions: list[dict[str, Any]], names: tuple[str, ...]) -> Output:
    def cells(each: dict[str, Any]) -> list[str]:
        values = each["values"].values() if "values" in each else [each["value"]]
        onset = "" if each["onset"] is None else f"{each['onset']:.2f}"
        return [each["subject"], each["run"], onset, *(f"{value:.4g}" for value in values)]

    rows = ([number, *cells(each)] for number, each in enumerate(predictions, start=1))
    return Output(predictions, [table(["", "subject", "run", "onset", *names], rows)])


def describe_regressor(outcome: "Calibration") -> Output:
    def each(field: str) -> dict[str, Any]:
        return {condition: scores and scores[field] for condition, scores in outcome.scores.items()}

    value: dict[str, Any] = {"subject": outcome.subject, "n_train": outcome.n_train, "n_test": outcome.n_test}
    value |= {"task": "regress", "measure": "r", "chance": 0.0, **{field: each(field) for field in _FIELDS}}
    value["flaws"] = list(outcome.flaws)
    value["baseline"] = outcome.baseline and {"model": outcome.baseline_model, **outcome.baseline.plain()}
    shown: list[Any] = [f"{outcome.title}: calibrated on {outcome.n_train} trials, tested on {outcome.n_test}."]
    if choice := outcome.choice:
        value["choice"] = {"name": choice.name, "reason": choice.reason, "candidates": choice.table()}
        shown = [f"Chose {choice.name}.", choice.reason, *shown]
    return Output(value, [*shown, *[scores_table(outcome.named_scores)] * bool(outcome.n_test)])
