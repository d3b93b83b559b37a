"""The usual classifiers on hand-made features (MindGPT; AssistEEG; Rybář, Poli and Daly 2024)."""

from typing import Annotated, Literal

from pydantic import Field, PositiveFloat, PositiveInt
from sklearn.base import BaseEstimator
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from brainzoo.models.discriminant import WideDiscriminant
from brainzoo.models.registry import register_model
from brainzoo.models.shape import Shape

_ON_FEATURES = {"recipe": ["features"]}
_FEWEST_WIDE = 500  # features, from which their covariance is slow to build


@register_model("lda", neural=False, defaults=_ON_FEATURES)
def lda(shape: Shape, *, shrinkage: Annotated[float, Field(ge=0, le=1)] | None = None) -> BaseEstimator:
    """Linear discriminant analysis, with Ledoit-Wolf shrinkage unless one is given."""
    solver = WideDiscriminant if shape.n_channels * shape.n_times > _FEWEST_WIDE else LinearDiscriminantAnalysis
    return make_pipeline(StandardScaler(), solver("lsqr", "auto" if shrinkage is None else shrinkage))


@register_model("logistic", neural=False, defaults=_ON_FEATURES)
def logistic(shape: Shape, *, penalty: Literal["l2", "l1"] = "l2", C: PositiveFloat = 0.1) -> BaseEstimator:
    """Logistic regression with an L2 or L1 penalty."""
    sparse = OneVsRestClassifier(LogisticRegression(C=C, l1_ratio=1, solver="liblinear"))
    return make_pipeline(StandardScaler(), sparse if penalty == "l1" else LogisticRegression(C=C, max_iter=1000))


@register_model("svm", neural=False, defaults=_ON_FEATURES, stores_training_data=True)
def svm(
    shape: Shape,
    *,
    kernel: Literal["rbf", "linear"] = "rbf",
    C: PositiveFloat = 1.0,
    gamma: PositiveFloat | None = None,
) -> BaseEstimator:
    """A support vector machine; by default gamma is one over the number of features."""
    return make_pipeline(StandardScaler(), SVC(C=C, kernel=kernel, gamma=gamma or "scale"))


@register_model("random_forest", neural=False, defaults=_ON_FEATURES)
def random_forest(shape: Shape, *, trees: PositiveInt = 100, max_depth: PositiveInt | None = None) -> BaseEstimator:
    """A random forest."""
    return RandomForestClassifier(trees, max_depth=max_depth)


@register_model("extra_trees", neural=False, defaults=_ON_FEATURES)
def extra_trees(
    shape: Shape,
    *,
    trees: PositiveInt = 100,
    max_features: Annotated[float, Field(gt=0, le=1)] = 0.2,
    min_samples_leaf: PositiveInt = 6,
    min_samples_split: Annotated[int, Field(ge=2)] = 7,
) -> BaseEstimator:
    """Extremely randomised trees, with MindGPT's settings for speech against rest."""
    sizes = {"min_samples_leaf": min_samples_leaf, "min_samples_split": min_samples_split}
    return ExtraTreesClassifier(trees, criterion="entropy", bootstrap=False, max_features=max_features, **sizes)
