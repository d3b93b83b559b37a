"""A benchmark's results as JSON, CSV and a page."""

import json
from typing import Any

from brainzoo.experiments.benchmark.store import REPORT_FILE, RESULTS_FILE, SUBJECTS_FILE, TABLE_FILE
from brainzoo.reports import figures
from brainzoo.reports.pages import render, to_csv

_IDENTITY = ("dataset", "model", "recipe", "protocol")
_SCORES = ("n", "accuracy", "chance", "balanced_accuracy", "f1", "auc")
_OVERALL = ("permuted", "p_value", "p_corrected", "bits_per_minute", "parameters", "fit_seconds", "predict_ms", "error")
_PER_PERSON = ("n", "accuracy", "chance", "balanced_accuracy", "auc", "p_value")
_OF_VALUES = ("r", "r2", "mae", "mean_r2", "mean_mae")
_ANSWER = ("label", "answer", "probability")
_CONTROL = ("accuracy", "p_value")


def benchmark_files(outcome: dict[str, Any]) -> dict[str, bytes]:
    def marks(row: dict[str, Any]) -> list[Any]:
        is_simulated = outcome["datasets"].get(row["dataset"], {}).get("origin", {}).get("simulated", False)
        return [*(row[key] for key in _IDENTITY), is_simulated, " ".join(row.get("flaws", outcome["flaws"]))]

    header, controls = [*_IDENTITY, "simulated", "flaws"], [f"control_{key}" for key in _CONTROL]
    of_values = _OF_VALUES if any("r2" in row for row in outcome["results"]) else ()
    overall = (
        [*marks(row), *map(row.get, _SCORES), *row.get("interval", [None] * 2), *map(row.get, _OVERALL)]
        + [row.get("control", {}).get(key) for key in _CONTROL]
        + [row.get("held_out"), *map(row.get("per_person", {}).get, _PER_PERSON), *map(row.get, of_values)]
        for row in outcome["results"]
    )
    by_subject = (
        [
            *marks(row),
            name,
            *(scores.get(key) for key in (*_SCORES, "best_fold", "fisher_p")),
            row.get("control", {}).get("subjects", {}).get(name),
            *map(scores.get, _ANSWER),
        ]
        for row in outcome["results"]
        for name, scores in row.get("subjects", {}).items()
    )
    last = ["held_out", *(f"per_person_{key}" for key in _PER_PERSON), *of_values]
    labels = dict.fromkeys(row["dataset"] for row in outcome["results"])
    return {
        RESULTS_FILE: json.dumps(outcome, indent=1, allow_nan=False).encode(),
        TABLE_FILE: to_csv([*header, *_SCORES, "interval_low", "interval_high", *_OVERALL, *controls, *last], overall),
        SUBJECTS_FILE: to_csv(
            [*header, "subject", *_SCORES, "best_fold", "fisher_p", controls[0], *_ANSWER], by_subject
        ),
        REPORT_FILE: render("benchmark.html", outcome=outcome, sections=[_section(outcome, label) for label in labels]),
    }


def _section(outcome: dict[str, Any], label: str) -> dict[str, Any]:
    own = [row for row in outcome["results"] if row["dataset"] == label]
    has_recipes = len({row["recipe"] for row in own} - {"own"}) > 1

    def title(row: dict[str, Any]) -> str:
        return f"{row['model']} ({row['recipe']})" if has_recipes else row["model"]

    rows = sorted(
        (row | {"title": title(row)} for row in own if row["accuracy"] is not None), key=lambda row: -row["accuracy"]
    )
    failed = [row | {"title": title(row)} for row in own if row["accuracy"] is None]
    flaws = dict.fromkeys(flaw for row in own for flaw in row.get("flaws", outcome["flaws"]))
    section = {"label": label, "rows": rows, "failed": failed, "flaws": flaws, "control": own[0].get("control")}
    if not rows:
        return section
    data = outcome["datasets"][label]
    return section | {
        "data": data,
        "comparisons": [
            pair | {"title": title(pair["second"])}
            for pair in outcome["comparisons"]
            if pair["dataset"] == label and title(pair["first"]) == rows[0]["title"]
        ],
        "subjects": figures.subjects(rows) if rows[0]["subjects"] else None,
        "answers": figures.answers(rows) if "points" in rows[0] else None,
        "confusions": figures.confusions(rows) if "confusion" in rows[0] else None,
        "calibration": figures.calibration(rows) if "curve" in rows[0] else None,
        "tsne": figures.tsne(data["tsne"], data["classes"]) if data["tsne"] else None,
    }
