"""Logistic regression in the tangent space of covariances."""

from pydantic import NonNegativeInt, PositiveFloat, PositiveInt
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline

from brainzoo.models.base.registry import register_model
from brainzoo.models.base.shape import Shape
from brainzoo.models.layers.riemann import Tangent, TemplateCovariances
from brainzoo.models.layers.spatial import SpatialPCA
from brainzoo.models.layers.wide_logistic import WideLogistic


@register_model("tangent_space", neural=False, flatten=False, defaults={"recipe": ["zscore"]})
def tangent_space(
    shape: Shape, *, prototypes: NonNegativeInt = 2, max_rank: PositiveInt = 24, C: PositiveFloat = 1.0
) -> BaseEstimator:
    """The Riemannian tangent space of covariances, then logistic regression.

    Args:
        prototypes: How many components of each class's mean join the channels, so that evoked responses count too.
        max_rank: The most principal components of the channels that are kept.
        C: The inverse of the penalty on the logistic regression. Smaller values regularise more.

    Paper:
        Barachant et al. (2012), IEEE Trans Biomed Eng 59:920, for classifying by Riemannian geometry.
    """
    return make_pipeline(
        SpatialPCA(max_rank), TemplateCovariances(prototypes), Tangent(), WideLogistic(C=C, max_iter=1000)
    )
