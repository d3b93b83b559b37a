"""A scikit-learn estimator behind the interface of a network. It needs torch only to be saved."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import softmax

from brainzoo.common.errors import BrainzooError
from brainzoo.models.base.archives import pack, unpack
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.registry import architecture_of, instantiate
from brainzoo.models.base.shape import Shape

if TYPE_CHECKING:
    from torch import Tensor


class EstimatorBackend:
    follows = remeasures = False
    postponed: Batch | None = None  # trials to which it is fitted when it is first used

    def __init__(self, estimator: Any, n_outputs: int, flatten: bool = True) -> None:
        self._estimator, self.n_outputs, self.flatten = estimator, n_outputs, flatten
        self.copies: Mapping[str, str] = {}  # as a network's

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases pickled the estimator under its public name."""
        vars(self).update({"_estimator" if name == "estimator" else name: value for name, value in state.items()})

    @property
    def estimator(self) -> Any:
        self.finish()
        return self._estimator

    @estimator.setter
    def estimator(self, estimator: Any) -> None:
        self._estimator = estimator

    def finish(self) -> None:
        trials, self.postponed = self.postponed, None
        if trials is not None:
            self.fit(trials)

    def fit(self, trials: Batch) -> None:
        from sklearn.utils.validation import has_fit_parameter

        texts = {"texts": trials.text} if has_fit_parameter(self.estimator, "texts") else {}
        if trials.weight is not None:
            _weigh_classes(self.estimator, np.asarray(trials.target))
        try:
            with without_library_warnings():
                self.estimator.fit(self.inputs(trials), np.asarray(trials.target), **texts)
        except ValueError as error:
            if isinstance(error, BrainzooError):
                raise
            raise BrainzooError(f"{type(self.estimator).__name__} cannot be fitted: {error}") from error

    def probabilities(self, trials: Batch) -> np.ndarray:
        inputs, classes = self.inputs(trials), self.estimator.classes_
        if hasattr(self.estimator, "predict_proba"):
            own = self.estimator.predict_proba(inputs)
        elif hasattr(self.estimator, "decision_function"):
            margins = self.estimator.decision_function(inputs)
            own = softmax(np.column_stack([0 * margins, margins]) if margins.ndim == 1 else margins, axis=1)
        else:
            own = self.estimator.predict(inputs)[:, None] == classes
        # A fold may have lacked a class.
        probabilities = np.zeros((len(inputs), self.n_outputs))
        probabilities[:, classes] = own
        return probabilities

    def outputs(self, trials: Batch) -> np.ndarray:
        """A regressor's, as `(trial, target)`."""
        return self.estimator.predict(self.inputs(trials)).reshape(len(trials), -1)

    def features(self, trials: Batch) -> np.ndarray:
        inputs = self.inputs(trials)
        if hasattr(self.estimator, "embed"):
            return self.estimator.embed(inputs)
        has_transformers = len(getattr(self.estimator, "steps", ())) > 1
        return (self.estimator[:-1].transform(inputs) if has_transformers else inputs).reshape(len(inputs), -1)

    def similarities(self, trials: Batch, sentences: Sequence[str], encoder: str | None) -> np.ndarray:
        return self.estimator.similarities(self.inputs(trials), sentences, encoder or self.copies.get("encoder"))

    @property
    def can_reuse_factorisation(self) -> bool:
        return hasattr(self.estimator, "predict_permuted")

    def predict_permuted(self, training: Batch, test: Batch, label_sets: np.ndarray) -> np.ndarray:
        targets = np.asarray(training.target)
        return self.estimator.predict_permuted(
            self.inputs(training), targets, training.text, self.inputs(test), label_sets
        )

    def n_parameters(self) -> int:
        """The real numbers that it holds, and a tree's nodes."""
        return _count_numbers(self.estimator, set())

    def inputs(self, trials: Batch) -> np.ndarray:
        signal = np.asarray(trials.signal).astype(np.float64)
        return signal.reshape(len(signal), -1) if self.flatten else signal

    def tensors(self) -> dict[str, "Tensor"]:
        import torch

        return {"skops": torch.frombuffer(bytearray(pack(self.estimator)), dtype=torch.uint8)}

    def load(self, tensors: Mapping[str, Any]) -> None:
        if set(tensors) != {"skops"}:
            raise BrainzooError("its tensors do not hold a scikit-learn estimator.")
        self.estimator = unpack(np.asarray(tensors["skops"]).tobytes())


@contextmanager
def without_library_warnings() -> Iterator[None]:
    """They speak of iterations, collinear features and the like, in terms that name nothing that a user gave."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="sklearn|pyriemann|scipy|numpy")
        yield


def build_estimator(model: Any, shape: Shape, seed: int) -> EstimatorBackend:
    estimator = instantiate(model, shape)
    unseeded = [key for key, value in estimator.get_params().items() if key.endswith("random_state") and value is None]
    estimator.set_params(**dict.fromkeys(unseeded, seed))
    return EstimatorBackend(estimator, shape.n_outputs, architecture_of(model).flatten)


def _weigh_classes(estimator: Any, targets: np.ndarray) -> None:
    """Wherever it has such a setting, and its author has left that open."""
    settings = estimator.get_params()
    estimator.set_params(
        **{key: "balanced" for key in settings if key.endswith("class_weight") and settings[key] is None}
    )
    if settings.get("bootstrap") and settings.get("max_samples", 0) is None and "class_weight" in settings:
        # A balanced forest: with full samples, its trees would learn the few rare trials by heart.
        counts = np.unique(targets, return_counts=True)[1]
        estimator.set_params(max_samples=int(max(len(counts) * counts.min(), len(targets) // 4)))


def _count_numbers(value: Any, seen: set[int]) -> int:
    if id(value) in seen:
        return 0
    seen.add(id(value))
    if isinstance(value, np.ndarray):
        return value.size if value.dtype.kind == "f" else 0
    if isinstance(value, list | tuple):
        return sum(_count_numbers(each, seen) for each in value)
    parts = vars(value).values() if hasattr(value, "get_params") and not isinstance(value, type) else ()
    return getattr(value, "node_count", 0) + sum(_count_numbers(each, seen) for each in parts)
