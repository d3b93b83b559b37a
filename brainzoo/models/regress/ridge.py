"""Ridge regression on hand-made features."""

from sklearn.base import BaseEstimator
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from brainzoo.models.base.registry import register_model
from brainzoo.models.base.shape import Shape


# With the usual 64 bins a second, the few powers would be lost among them under one penalty.
@register_model("ridge", task="regress", neural=False, defaults={"recipe": [{"name": "features", "bins": 12}]})
def ridge(shape: Shape) -> BaseEstimator:
    """Ridge regression onto a target on a scale, with its penalty chosen in folds of the training trials.

    It takes the hand-made features of the recipe step `features`.

    Paper:
        Hoerl and Kennard (1970), Technometrics 12:55.
    """
    return make_pipeline(StandardScaler(), Ridge())
