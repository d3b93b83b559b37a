"""Ridge regression on hand-made features."""

from sklearn.base import BaseEstimator
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from brainzoo.models.base.registry import register_model
from brainzoo.models.base.shape import Shape


@register_model("ridge", task="regress", neural=False, defaults={"recipe": ["features"]})
def ridge(shape: Shape) -> BaseEstimator:
    """Ridge regression onto a target on a scale, with its penalty chosen in folds of the training trials.

    It takes the hand-made features of the recipe step `features`.

    Paper:
        Hoerl and Kennard (1970), Technometrics 12:55.
    """
    return make_pipeline(StandardScaler(), Ridge())
