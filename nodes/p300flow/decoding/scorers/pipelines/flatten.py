"""Stored pipelines name this module and its class, so neither can move."""

from sklearn.base import BaseEstimator, TransformerMixin

from p300flow.algorithms.arrays import Array


class Flatten(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Makes a row of each epoch."""

    def fit(self, values: Array, labels: Array | None = None) -> "Flatten":
        return self

    def transform(self, values: Array) -> Array:
        return values.reshape(len(values), -1)
