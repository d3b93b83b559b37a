"""Architectures as a user would register them. The contract test takes them in with the built-in ones."""

from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from torch import nn

from brainzoo import register_model


@register_model("users_module")
def users_module(shape, *, hidden: int = 16):
    return nn.Sequential(
        nn.Flatten(),
        nn.Linear(shape.n_channels * shape.n_times, hidden),
        nn.BatchNorm1d(hidden),
        nn.Tanh(),
        nn.Linear(hidden, shape.n_outputs),
    )


@register_model("users_estimator", neural=False)
def users_estimator(shape, *, strength: float = 1.0):
    return LogisticRegression(C=1 / strength)


@register_model("users_neighbours", neural=False, stores_training_data=True)
def users_neighbours(shape, *, k: int = 5):
    return KNeighborsClassifier(k)
