"""Scikit-learn estimators as bytes, by skops and without pickle."""

import functools
import zipfile
from importlib import import_module
from typing import Any

from brainzoo.common.errors import BrainzooError, listing
from brainzoo.common.hidden_modules import hiding

# Beyond what skops trusts by itself. Fixed here, and never extended from a checkpoint.
TRUSTED_TYPES = (
    "brainzoo.models.classify.filter_bank.Band",
    "brainzoo.models.classify.filter_bank.FilterBankCCA",
    "brainzoo.models.classify.knn.FewNeighbours",
    "brainzoo.models.classify.templates.Templates",
    "brainzoo.models.embed.ridge_embedding.EmbeddingRidge",
    "brainzoo.models.embed.ridge_embedding.ScaledRidge",
    "brainzoo.models.classify.flicker.NamedFlicker",
    "brainzoo.models.layers.discriminant.WideDiscriminant",
    "brainzoo.models.layers.riemann.Tangent",
    "brainzoo.models.layers.riemann.TemplateCovariances",
    "brainzoo.models.layers.riemann.XdawnTemplates",
    "brainzoo.models.layers.selection.BestByAnova",
    "brainzoo.models.layers.spatial.CommonSpatialPatterns",
    "brainzoo.models.layers.spatial.SpatialPCA",
    "brainzoo.models.layers.wide_logistic.WideLogistic",
    # The same classes, as the checkpoints of earlier releases name them. `moved_names` keeps these importable.
    "brainzoo.models.assisteeg.BestByAnova",
    "brainzoo.models.assisteeg.FewNeighbours",
    "brainzoo.models.covariance.CommonSpatialPatterns",
    "brainzoo.models.covariance.SpatialPCA",
    "brainzoo.models.discriminant.WideDiscriminant",
    "brainzoo.models.filter_bank.Band",
    "brainzoo.models.filter_bank.FilterBankCCA",
    "brainzoo.models.ridge_embedding.EmbeddingRidge",
    "brainzoo.models.ridge_embedding.ScaledRidge",
    "brainzoo.models.riemann.Tangent",
    "brainzoo.models.riemann.TemplateCovariances",
    "brainzoo.models.riemann.XdawnTemplates",
    # Those of libraries
    "pyriemann.estimation.Covariances",
    "pyriemann.estimation.ERPCovariances",
    "pyriemann.estimation.XdawnCovariances",
    "pyriemann.spatialfilters.Xdawn",
    "sklearn.feature_selection._univariate_selection.f_classif",
    "pyriemann.tangentspace.TangentSpace",
    "sklearn.neural_network._stochastic_optimizers.AdamOptimizer",
    "sklearn.metrics._dist_metrics.EuclideanDistance64",
    "sklearn.metrics._dist_metrics.ManhattanDistance64",
    "sklearn.neighbors._kd_tree.KDTree",
    "sklearn.tree._tree.Tree",
)


def pack(estimator: Any) -> bytes:
    archive = _skops().dumps(estimator, compression=zipfile.ZIP_DEFLATED)
    _refuse_untrusted(archive)
    return archive


def unpack(archive: bytes) -> Any:
    _refuse_untrusted(archive)
    return _skops().loads(archive, trusted=list(TRUSTED_TYPES))


def _refuse_untrusted(archive: bytes) -> None:
    if untrusted := set(_skops().get_untrusted_types(data=archive)) - set(TRUSTED_TYPES):
        raise BrainzooError(
            f"The estimator holds types that a checkpoint may not load: {listing(sorted(untrusted))}. "
            "Build it from scikit-learn's own classes."
        )


@functools.cache
def _skops() -> Any:
    """On import it walks through all of scikit-learn, whose adapters would bring in torch and Dask."""
    import_module("sklearn.base")
    with hiding(*(f"sklearn.externals.array_api_compat.{name}" for name in ("torch", "dask", "cupy"))):
        return import_module("skops.io")
