"""What a sitting's trials are worth so far. Each run is scored by a decoder that knows only the runs before it."""

import json
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.stats import binomtest

from brainzoo.common.errors import BrainzooError, without_notices
from brainzoo.common.outputs import write_atomically
from brainzoo.data.dataset import REST, Dataset
from brainzoo.data.table import DETAIL
from brainzoo.decoder import Decoder, load_pretrained
from brainzoo.experiments.audit.run import REPORT_FILE, audit
from brainzoo.experiments.new_person.choice import choose_decoder
from brainzoo.hub.folder import holds_checkpoint
from brainzoo.live.record.folder import SittingFolder
from brainzoo.preprocess.cutting import reusing_cuts
from brainzoo.sources.load import load_dataset

_ENCODERS = {"eeg": "few_trial.general_eeg_2", "fnirs": "haemo.general_fnirs_2"}
_RESULTS_FILE = "sitting.json"
_ENOUGH_TO_DOUBT, _NEARLY_ALL, _MOST_FOLDS = 60, 0.9, 5  # scored trials; an accuracy; runs


class Review:
    """`results` holds `runs`, `overall` and `advice`, and at the end the `decoder` and the audit's `findings`."""

    def __init__(self, folder: SittingFolder) -> None:
        self.folder = folder
        self.results: dict[str, Any] = {"runs": []}
        with suppress(OSError, ValueError, KeyError, TypeError):  # it is only worked out again
            stored = json.loads((folder.results / _RESULTS_FILE).read_text(encoding="utf-8"))
            self.results = stored | {"runs": list(stored["runs"])}

    @property
    def is_finished(self) -> bool:
        return "decoder" in self.results and holds_checkpoint(self.folder.results / "decoder")

    @reusing_cuts()
    def catch_up(self, n_whole: int) -> None:
        """n_whole: the runs that have all of their trials."""
        if len(self.results["runs"]) >= n_whole:
            return
        data = self._load()
        blocks = data.table[DETAIL + "block"].astype(int)
        with without_notices():
            for run in range(len(self.results["runs"]) + 1, n_whole + 1):
                runs = [*self.results["runs"], {"run": run} | _scored(data[blocks < run], data[blocks == run])]
                self.results = {"runs": runs, "overall": _pooled(runs)}
            advice = _advice(self.results["overall"], data[blocks <= n_whole], self.folder.schedule.design.modality)
        self._keep(advice=advice)

    @reusing_cuts()
    def finish(self) -> None:
        if self.is_finished:
            return
        data, folder, seed = self._load(), self.folder.results, self.folder.schedule.design.seed
        audited = audit(data, out=folder / "audit", overwrite=True, seed=seed)
        choice = choose_decoder(data, seed=seed, task="classify")
        choice.decoder.save_pretrained(folder / "decoder", with_trials=True)
        self._keep(
            decoder=str(folder / "decoder"),
            reason=choice.reason,
            audit=str(folder / "audit" / REPORT_FILE),
            findings=[each["message"] for each in audited["findings"]],
            periods={
                name: {key: each[key] for key in ("balanced_accuracy", "balanced_chance", "p_value")}
                for name, each in audited["periods"].items()
            },
        )

    def decoder(self) -> Decoder:
        return load_pretrained(self.folder.results / "decoder")

    def _load(self) -> Dataset:
        with without_notices():
            return load_dataset(self.folder.recordings)

    def _keep(self, **results: Any) -> None:
        self.results = self.results | results
        write_atomically(self.folder.results / _RESULTS_FILE, json.dumps(self.results, indent=1).encode())


def _scored(earlier: Dataset, run: Dataset) -> dict[str, Any]:
    """Rest is far easier to tell than one word from another, so the other classes are also scored among themselves."""
    if not len(earlier):
        return {"why_not": "There is no earlier run to learn from."}
    try:
        decoder = choose_decoder(earlier, task="classify").decoder
        rows, probabilities = decoder.fitted.probabilities(decoder.fitted.load(run))
    except BrainzooError as error:
        return {"why_not": str(error)}
    known, truth = np.array(decoder.labels), decoder.fitted.in_own_labels(run).labels[rows]
    scores: dict[str, Any] = {"n_train": len(earlier), "all": _counted(truth, known[probabilities.argmax(axis=1)])}
    if REST in known and len(known) > 2:
        answers = known[np.where(known == REST, -1, probabilities).argmax(axis=1)]
        scores["without_rest"] = _counted(truth[truth != REST], answers[truth != REST])
    return scores


def _counted(truth: np.ndarray, answers: np.ndarray) -> dict[str, Any]:
    """`permuted` is what these answers would score on average against the labels in a random order."""
    chance = np.unique(truth, return_counts=True)[1].max() / len(truth)
    return _with_test(len(truth), int((truth == answers).sum()), chance, float(np.equal.outer(truth, answers).mean()))


def _with_test(n: int, n_right: int, chance: float, permuted: float) -> dict[str, Any]:
    interval = binomtest(n_right, n).proportion_ci(method="wilson")
    return {
        "n": n,
        "n_right": n_right,
        "accuracy": n_right / n,
        "interval": [float(interval.low), float(interval.high)],
        "chance": float(chance),
        "permuted": permuted,
        "p_value": float(binomtest(n_right, n, chance, alternative="greater").pvalue),
    }


def _pooled(runs: list[dict[str, Any]]) -> dict[str, Any]:
    pooled = {}
    for kind in ("all", "without_rest"):
        if own := [each[kind] for each in runs if kind in each]:
            sizes = [each["n"] for each in own]
            means = (float(np.average([each[key] for each in own], weights=sizes)) for key in ("chance", "permuted"))
            pooled[kind] = _with_test(sum(sizes), sum(each["n_right"] for each in own), *means)
    return pooled


def _advice(overall: dict[str, Any], data: Dataset, modality: str) -> str:
    if not overall:
        return "From the second run on, there is a score."
    scores = overall.get("without_rest") or overall["all"]
    if scores["p_value"] > 0.05:
        if scores["n"] < _ENOUGH_TO_DOUBT:
            return "So far this may be chance. It is too early to tell whether more trials will help."
        return "There is no sign of the classes yet, so more trials alone are unlikely to help. Try a livelier task."
    if scores["accuracy"] >= _NEARLY_ALL:
        return "Nearly every trial is right, so more trials would add little."
    if _still_learns(data, load_pretrained(_ENCODERS[modality])):
        return "The decoder is still getting better, so more trials are likely to help."
    return "Half of these trials do about as well as all of them, so more are likely to add little."


def _still_learns(data: Dataset, encoder: Decoder) -> bool:
    """Each run is held out in turn, from all of the other trials and from every second one of each class."""
    blocks, gains = data.table[DETAIL + "block"].astype(int), []
    for run in np.unique(blocks)[-_MOST_FOLDS:]:
        others, test, errors = data[blocks != run], data[blocks == run], []
        halves = np.sort(np.concatenate([np.flatnonzero(others.labels == each)[::2] for each in set(others.labels)]))
        for training in (others[halves], others):
            try:
                fitted = encoder.finetune(training, folds=0, task="classify").fitted
            except BrainzooError:
                return True  # there are hardly any trials yet
            rows, probabilities = fitted.probabilities(test)
            errors.append(np.square(probabilities - np.equal.outer(test.labels[rows], fitted.labels)).sum(axis=1))
        gains += list(errors[0] - errors[1])
    return bool(np.mean(gains) > np.std(gains) / np.sqrt(len(gains)))
