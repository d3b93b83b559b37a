"""xDAWN (Rivet et al. 2009), the usual classifier for evoked responses."""

from pydantic import PositiveFloat, PositiveInt
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline

from brainzoo.models.base.registry import register_model
from brainzoo.models.base.shape import Shape
from brainzoo.models.layers.riemann import Tangent, XdawnTemplates
from brainzoo.models.layers.spatial import SpatialPCA
from brainzoo.models.layers.wide_logistic import WideLogistic


@register_model("xdawn", neural=False, flatten=False, defaults={"recipe": ["zscore"]})
def xdawn(
    shape: Shape, *, filters: PositiveInt = 2, max_rank: PositiveInt = 32, C: PositiveFloat = 1.0
) -> BaseEstimator:
    """xDAWN's filters and class templates, the tangent space of their covariances, and logistic regression.

    It is the usual method for evoked responses, such as the P300.

    Args:
        filters: The number of spatial filters for each class.
        max_rank: The most principal components of the channels that are kept.
        C: The inverse of the penalty on the logistic regression. Smaller values regularise more.

    Paper:
        Rivet et al. (2009).
    """
    return make_pipeline(SpatialPCA(max_rank), XdawnTemplates(filters), Tangent(), WideLogistic(C=C, max_iter=1000))
