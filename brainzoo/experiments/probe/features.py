"""The features that a probe compares, for the same trials: an encoder's, its untrained twin's, and plain ones."""

from dataclasses import dataclass, replace

import numpy as np

from brainzoo.common.errors import without_notices
from brainzoo.data.dataset import Dataset
from brainzoo.experiments.probe.baselines import plain_features
from brainzoo.inference.encoding import centred_by_person
from brainzoo.inference.tasks import use_of
from brainzoo.models.base.backends import NeuralBackend, build_backend
from brainzoo.preprocess.cutting import reusing_cuts
from brainzoo.training.fitted import Fitted

ENCODER, UNTRAINED = "encoder", "untrained"
_PLACE = "place"  # a column that tells which trials each kind of features has kept


@dataclass(frozen=True)
class Compared:
    trials: Dataset
    forms: dict[str, list[np.ndarray]]  # by kind of features, each `(trial, feature)`

    def centred(self) -> "Compared":
        people = self.trials.identities
        forms = {name: [centred_by_person(each, people) for each in own] for name, own in self.forms.items()}
        return replace(self, forms=forms)


@reusing_cuts()
def compared_features(encoder: Fitted, data: Dataset) -> Compared:
    found = {ENCODER: features_of(encoder, data)}
    with without_notices():
        # A checkpoint of a task is solved and not trained, so it has no untrained form.
        if isinstance(encoder.backend, NeuralBackend) and not encoder.knows_any_cap:
            fresh = build_backend(encoder.config.model, encoder.shape, encoder.config.seed)
            found[UNTRAINED] = features_of(replace(encoder, backend=fresh), data)
        name, rows, forms = plain_features(data)
    found[name] = rows, forms
    kept = np.flatnonzero(np.bincount(np.concatenate([rows for rows, _ in found.values()])) == len(found))
    return Compared(
        data[kept], {name: [each[np.isin(rows, kept)] for each in own] for name, (rows, own) in found.items()}
    )


def features_of(encoder: Fitted, data: Dataset) -> tuple[np.ndarray, list[np.ndarray]]:
    placed = replace(data, table={**data.table, _PLACE: np.arange(len(data))})
    features, rows, _ = use_of(encoder).encode(placed, False)
    return rows.table[_PLACE], [features.reshape(len(features), -1).astype(np.float32)]
