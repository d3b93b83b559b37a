"""Calibrating a regressor on a new person's first trials, and `auto`'s choice of one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from brainzoo.common.errors import BrainzooError, notify, without_notices
from brainzoo.data.dataset import Dataset
from brainzoo.experiments.new_person.candidates import Candidate, checkpoints, from_scratch, kind_of, tried_on
from brainzoo.preprocess.presets import AUTO

_LEAST_GAIN = 0.05  # in R squared, before the encoder yields to a usual method


def usual_regressors(data: Dataset, settings: Mapping[str, Any]) -> Iterator[Candidate]:
    models: dict[str, dict[str, Any]] = {"ridge": {}, "random_forest": {}}
    if kind_of(data) == "eeg":
        powers = {"recipe": [AUTO, {"name": "features", "kind": "band_power"}]}
        models = {"ridge": powers, "tangent_space": {}, "filter_bank_tangent_space": {}}
    for name, sections in models.items():
        yield replace(from_scratch(name, sections, settings), is_usual=True)


def best_regressor(candidates: Sequence[Candidate]) -> Candidate:
    return max(candidates, key=lambda each: each.explained() or -1e9)


def choose_regressor(data: Dataset, settings: Mapping[str, Any]) -> tuple[Candidate, tuple[Candidate, ...], str]:
    """The encoder, unless a usual method explains clearly more in folds. Then all candidates, and the reason."""
    with without_notices():
        encoders = [each for each in checkpoints(data, "new", settings) if not each.is_of_a_task]
    candidates = tried_on([*encoders, *usual_regressors(data, settings)], data)
    if not (made := [each for each in candidates if each.fitted]):
        raise BrainzooError(candidates[-1].left_out)
    expected, best = made[0], best_regressor(made)
    is_better = expected.is_usual or (best.explained() or 0) > (expected.explained() or 0) + _LEAST_GAIN
    chosen = best if is_better else expected
    grounds = "explained the most" if is_better else "suits this signal, and no other candidate did clearly better"
    score = (
        ""
        if (share := chosen.explained()) is None
        else f" (R\N{SUPERSCRIPT TWO} {share:.3f} in folds of the calibration trials)"
    )
    for notice in chosen.notices:
        notify(notice)
    return chosen, candidates, f"{chosen.name} {grounds}{score}."
