"""Weighted least squares: choosing a few columns to predict another, and solving for them."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cpstream.base.arrays import Floats

_RIDGE = 1e-5
"""Each column is taken to be in doubt by this share of its variance, so weights stay small."""
_OUTLYING = 4.0


class Moments:
    """The mean products of some columns and a constant, where fitted and where held out."""

    def __init__(self, values: Floats, weights: Floats, held_out: NDArray[np.bool_]) -> None:
        ones = np.column_stack([values, np.ones(len(values))])
        self._both = np.array([_products(ones[it], weights[it]) for it in (~held_out, held_out)])
        self._both[0] += _RIDGE * np.eye(ones.shape[1])

    @cached_property
    def least_left(self) -> Floats:
        """The variance of each column that all the others together leave."""
        return np.asarray(1 / np.linalg.inv(self._both[0]).diagonal())

    def choose(self, target: int, given: list[int], most: int, worth: float) -> list[int]:
        """Up to `most` columns beside those `given`, without each of which the error would grow
        by the factor `worth` on both sets of rows.
        """
        left, picks = self._both[0].copy(), list[int]()
        base = [len(left) - 1, *given]
        for column in base:
            _sweep(left, column)
        at_first = left[target, target]
        for _ in range(min(most, len(left) - 1 - len(base))):
            gains = left[target] ** 2 / np.maximum(left.diagonal(), _RIDGE / 2)
            gains[[target, *base, *picks]] = -1
            picks.append(int(gains.argmax()))
            _sweep(left, picks[-1])
        if worth * left[target, target] > at_first:
            return []
        while picks:
            growth = self._growth(target, [*base, *picks])[len(base) :]
            if growth.min() > worth:
                break
            del picks[int(growth.argmin())]
        return picks

    def _growth(self, target: int, columns: list[int]) -> Floats:
        """For each column, the lesser of the two factors by which the error grows without it."""
        used = [target, *columns]
        both = self._both[:, used][:, :, used]
        inverse = np.linalg.inv(both[0, 1:, 1:])
        weights = inverse @ both[0, 1:, 0]
        models = np.ones((len(used), len(used)))  # With every column, and then without each.
        models[:, 1:] = -weights
        models[1:, 1:] += inverse * (weights / inverse.diagonal())[:, None]
        errors = (models @ both * models).sum(axis=2) + _RIDGE
        return np.asarray((errors[:, 1:] / errors[:, :1]).min(axis=0))


def solve(terms: Floats, weights: Floats) -> Floats:
    """Weights for the terms, 1 for the first, that make their sum small. Outliers count little."""
    trusted, ridge, solved = weights, _RIDGE * np.eye(terms.shape[1]), np.ones(terms.shape[1])
    for _ in range(3):
        products = _products(terms, trusted) + ridge
        solved[1:] = -np.linalg.solve(products[1:, 1:], products[1:, 0])
        sizes = np.abs(terms @ solved)
        usual = sizes @ trusted / trusted.sum() + _RIDGE
        trusted = weights / (1 + (sizes / (_OUTLYING * usual)) ** 2)
    return solved


def _products(values: Floats, weights: Floats) -> Floats:
    return np.asarray((values.T * weights) @ values / weights.sum())


def _sweep(products: Floats, column: int) -> None:
    """Take out of every column what this one predicts of it."""
    products -= products[column, :, None] * (products[column] / products[column, column])
