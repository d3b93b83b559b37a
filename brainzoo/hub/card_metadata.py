"""The top of a model card, from which the Hub shows a model's licence, data and scores."""

import re
from typing import Any

from brainzoo.data.channels import modality
from brainzoo.data.dataset import Origin
from brainzoo.hub.manifest import Manifest
from brainzoo.metrics.forecast import ForecastScores
from brainzoo.metrics.regression import RegressionScores
from brainzoo.training.history import Result

_LICENCES = {
    "apache-2.0": r"apache[ -]2\.0",
    "bsd-3-clause": "bsd-3-clause",
    "cc-by-4.0": r"cc[ -]by[ -]4\.0",
    "cc-by-nc-4.0": r"cc[ -]by[ -]nc[ -]4\.0",
    "cc-by-sa-4.0": r"cc[ -]by[ -]sa[ -]4\.0",
    "cc0-1.0": r"cc0([ -]1\.0)?",
    "mit": "mit",
    "odc-by": r"odc-by([ -]1\.0)?",
    "unknown": "no licence was found.*",
}


def metadata(manifest: Manifest, name: str) -> dict[str, Any]:
    tags = ["brainzoo", manifest.architecture, *modality(manifest.channels).split("+")]
    found: dict[str, Any] = {"library_name": "brainzoo", "tags": [tag for tag in tags if tag != "unknown"]}
    if licences := licences_of(manifest):
        found["license"] = licences if len(licences) > 1 else licences[0]
    if datasets := list(dict.fromkeys(_plain(each.origin.name) for each in manifest.history if each.origin.name)):
        found["datasets"] = datasets
    if manifest.results:
        last = manifest.history[-1].origin
        dataset = _plain(last.name) or ("simulated" if last.simulated else "private")
        results = [
            {
                "task": {"type": manifest.task},
                "dataset": dict.fromkeys(("name", "type"), _plain(own) or dataset),
                "metrics": [metric for each in manifest.results if each.dataset == own for metric in _metrics(each)],
            }
            for own in dict.fromkeys(each.dataset for each in manifest.results)
        ]
        found["model-index"] = [{"name": _plain(name), "results": results}]
    return found


def licences_of(manifest: Manifest) -> list[str]:
    """The Hub's names for the terms of all the data behind the weights. There are none if any is not stated."""
    origins = [each.origin for each in manifest.history if each.subjects or each.by_others]
    if not all(origin.terms for origin in origins):
        return []
    licences = sorted({_licence(origin) for origin in origins})
    doubts: list[str] = [each for each in ("unknown", "other") if each in licences]
    return doubts[:1] or licences or ["mit"]  # brainzoo's own, where it simulated everything


def _licence(origin: Origin) -> str:
    # A user's terms may go on with any restriction, so those must be the licence's name and no more.
    rest = r"([.,].*)?" if origin.name else r"\.?"
    terms = origin.terms.strip().casefold()
    return next((name for name, pattern in _LICENCES.items() if re.fullmatch(pattern + rest, terms)), "other")


def _metrics(result: Result) -> list[dict[str, Any]]:
    """Each score's name has its chance level or baseline, since the Hub shows it far from the card's tables."""
    metrics = []
    for decoder, scores in result.scores.items():
        if isinstance(scores, ForecastScores):
            kind, value, beside = "mae", scores.mae, f"linear baseline {scores.baselines['linear']:.3g}"
        elif isinstance(scores, RegressionScores):
            kind, value, beside = "r", scores.r, f"permuted {scores.permuted:.3f}" + ", flawed" * bool(scores.flaws)
        else:
            kind, value = scores.measure, scores.accuracy
            beside = f"chance {scores.chance:.3f}, {scores.control} {scores.permuted:.3f}"
            beside += ", flawed" * bool(scores.flaws) + ", seen in training" * bool(scores.n_seen)
        name = f"{kind}, {_plain(decoder)} ({beside})"
        metrics.append({"type": kind.replace(" ", "_"), "value": round(float(value), 4), "name": name})
    return metrics


def _plain(text: str) -> str:
    return re.sub(r"[^\w ./-]", "_", text)
