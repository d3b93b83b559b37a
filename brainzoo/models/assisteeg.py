"""The classifiers of AssistEEG (Naikar 2023): 24 features per channel, the best of them by ANOVA, and a search."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from brainzoo.metrics.statistics import anova
from brainzoo.models.registry import register_model
from brainzoo.models.shape import Shape


class BestByAnova(TransformerMixin, BaseEstimator):
    """As `SelectKBest`, but constant features and a `count` above their number are no cause for alarm."""

    def __init__(self, count: int = 30) -> None:
        self.count = count

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        self.columns_ = np.sort(np.argsort(-anova(X, y)[0], kind="stable")[: self.count])
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        return X[:, self.columns_]


class FewNeighbours(KNeighborsClassifier):
    """With fewer trials than `n_neighbors`, all of them vote."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        self.n_neighbors: int = min(self.n_neighbors, len(X))
        return super().fit(X, y)


def _defaults(**search: list[Any]) -> dict[str, Any]:
    return {
        "recipe": [{"name": "features", "kind": "waveform"}],
        "search": {f"model.{key}": each for key, each in search.items()},
    }


@register_model(
    "knn",
    neural=False,
    stores_training_data=True,
    defaults=_defaults(k=[*range(3, 12), 15, 20, 21, 25, 30, 31], weights=["uniform", "distance"], p=[1, 2]),
)
def knn(
    shape: Shape,
    *,
    features: PositiveInt = 30,
    k: PositiveInt = 5,
    weights: Literal["uniform", "distance"] = "distance",
    p: Literal[1, 2] = 2,
) -> BaseEstimator:
    """Nearest neighbours on the best waveform features (AssistEEG)."""
    return make_pipeline(
        BestByAnova(features), StandardScaler(), FewNeighbours(k, weights=weights, p=p, algorithm="brute")
    )


# The paper's whole grid has 720 points; configs/benchmarks/assisteeg.yaml has it.
@register_model("mlp", neural=False, defaults=_defaults(layers=[[10], [100], [50, 50]], alpha=[1e-4, 1e-1]))
def mlp(
    shape: Shape,
    *,
    features: PositiveInt = 30,
    layers: Annotated[tuple[PositiveInt, ...], Field(min_length=1)] = (100,),
    activation: Literal["relu", "tanh", "logistic", "identity"] = "relu",
    alpha: NonNegativeFloat = 1e-4,
    iterations: PositiveInt = 200,
    stopping_fraction: Annotated[float, Field(ge=0, le=0.5)] = 0.0,
) -> BaseEstimator:
    """A multilayer perceptron on the best waveform features (AssistEEG)."""
    stopping = {"early_stopping": True, "validation_fraction": stopping_fraction} if stopping_fraction else {}
    perceptron = MLPClassifier(layers, activation, alpha=alpha, max_iter=iterations, **stopping)
    return make_pipeline(BestByAnova(features), StandardScaler(), perceptron)
