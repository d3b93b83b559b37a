"""A scikit-learn classifier as a regressor: it keeps its features, and its last step gives way to a counterpart."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import clone, is_regressor
from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.multioutput import MultiOutputRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVR

from brainzoo.common.errors import BrainzooError
from brainzoo.data.targets import levels_of
from brainzoo.models.base.estimator_backend import EstimatorBackend, build_estimator, without_library_warnings
from brainzoo.models.layers.value_ridge import PENALTIES, best_penalties, weights_along
from brainzoo.training.config import RunConfig
from brainzoo.training.prepared import Prepared

_LINEAR = (
    "LogisticRegression",
    "OneVsRestClassifier",
    "LinearDiscriminantAnalysis",
    "WideDiscriminant",
    "WideLogistic",
    "Ridge",
)
_COUNTERPARTS = {
    "RandomForestClassifier": RandomForestRegressor,
    "ExtraTreesClassifier": ExtraTreesRegressor,
    "MLPClassifier": MLPRegressor,
    "SVC": SVR,
}
_OF_CLASSES = ("criterion", "loss", "max_features")  # settings whose values mean something else to a regressor


@without_library_warnings()
def fit_estimator(
    config: RunConfig, prepared: Prepared, tests: Sequence[np.ndarray]
) -> tuple[EstimatorBackend, np.ndarray | None]:
    """Also gives the held-out answers."""
    backend, values = build_estimator(config.model, prepared.shape, config.seed), np.asarray(prepared.batch.values)
    *first, (_, last) = getattr(backend.estimator, "steps", [("", backend.estimator)])
    inputs, is_linear = backend.inputs(prepared.batch), type(last).__name__ in _LINEAR
    last = last if is_linear else _counterpart(last, config.model["name"])

    def features_from(rows: np.ndarray) -> tuple[Pipeline, np.ndarray]:
        """Spatial filters and templates need classes, and get the lower and the upper half of the values."""
        steps = clone(Pipeline(first or [("same", FunctionTransformer())]))
        return steps, steps.fit_transform(inputs[rows], levels_of(values[rows]))

    def answer(test: np.ndarray) -> np.ndarray:
        steps, features = features_from(~test)
        if not is_linear:
            return _fitted(last, features, values[~test]).predict(steps.transform(inputs[test])).reshape(test.sum(), -1)
        centre = features.mean(axis=0)
        weights = weights_along(centred := features - centre, centred, values[~test])
        return (steps.transform(inputs[test]) - centre) @ weights + values[~test].mean(axis=0)

    try:
        best, held_out = best_penalties(answer, values, tests)
        steps, features = features_from(np.ones(len(values), bool))
        last = Ridge(PENALTIES[best] * max(features.var(axis=0).sum(), 1e-12)) if is_linear else last
        backend.estimator = Pipeline([*steps.steps[: len(first)], ("regressor", _fitted(last, features, values))])
    except ValueError as error:
        raise BrainzooError(f"'{config.model['name']}' cannot be fitted: {error}") from error
    return backend, held_out


def _counterpart(classifier: Any, name: str) -> Any:
    if is_regressor(classifier):
        return classifier
    if (kind := _COUNTERPARTS.get(type(classifier).__name__)) is None:
        raise BrainzooError(f"'{name}' only tells classes apart. For a scale, try ridge, tangent_space or few_trial.")
    shared = kind().get_params().keys() - set(_OF_CLASSES)
    regressor = kind(**{key: value for key, value in classifier.get_params().items() if key in shared})
    return regressor.set_params(max_features=1 / 3) if "max_features" in regressor.get_params() else regressor


def _fitted(regressor: Any, features: np.ndarray, values: np.ndarray) -> Any:
    takes_several = regressor.__sklearn_tags__().target_tags.multi_output
    regressor = clone(regressor) if takes_several or values.shape[1] == 1 else MultiOutputRegressor(regressor)
    return regressor.fit(features, values[:, 0] if values.shape[1] == 1 else values)
