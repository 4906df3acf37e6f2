"""Generalised least squares of one component, which also knows what any further shift would add."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ....sim.signals import Floats
from . import power_law
from .power_law import Whitener

# The least share of coloured noise, and the relative tolerance of that share.
_LEAST_SHARE, _SHARE_TOLERANCE = 0.01, 0.1
# From flicker noise to a random walk, which suits a monument on swelling ground. A higher index is taken only if it
# lowers twice the negative log-likelihood by this much: the 1% point of chi-square.
_INDICES, _REDDER_COST = (1.0, 1.33, 1.67, 2.0), 6.63
# A shift that the fit's columns explain but for this share cannot be told from them.
_COLLINEAR = 1e-7


class Evidence(NamedTuple):
    """For a further shift of each shape from each solution on. Its size would be product / information."""

    product: Floats
    information: Floats

    @property
    def chi_square(self) -> Floats:
        return self.product**2 / self.information


class Regression:
    """`design` is (columns, solutions). `prior` is the inverse variance of each coefficient about zero."""

    def __init__(self, noise: Whitener, values: Floats, design: Floats, prior: Floats) -> None:
        self._noise, self._prior = noise, prior
        whitened = power_law.whiten(noise, np.vstack([values, design]))
        self._values, self._columns = whitened[0], whitened[1:]
        self._normal = self._columns @ self._columns.T + np.diag(prior)
        self._solve()
        self._information = power_law.squares(noise)
        self._least_information = _COLLINEAR * np.maximum(self._information, self._information[:, :1])
        for direction in np.linalg.solve(np.linalg.cholesky(self._normal), np.eye(len(prior))) @ self._columns:
            self._information -= power_law.products(noise, direction) ** 2

    def add(self, column: Floats, prior: float) -> None:
        self._columns = np.vstack([self._columns, power_law.whiten(self._noise, column[None])])
        self._normal = np.pad(self._normal, (0, 1))
        self._normal[-1] = self._normal[:, -1] = self._columns @ self._columns[-1]
        self._normal[-1, -1] += prior
        self._solve()
        self._information -= self._own_products(-1) ** 2

    def remove(self, index: int) -> None:
        self._information += self._own_products(index) ** 2
        self._columns = np.delete(self._columns, index, axis=0)
        self._normal = np.delete(np.delete(self._normal, index, axis=0), index, axis=1)
        self._solve()

    @property
    def sigmas_from_zero(self) -> Floats:
        """Each coefficient over its standard deviation."""
        return self.estimate / np.sqrt(np.diag(self.covariance))

    def evidence(self, without: int | None = None, starts: slice = slice(None)) -> Evidence:
        """For shifts from the solutions `starts`, given all columns or all but one."""
        product, information = self._product[starts], self._information[starts]
        if without is not None:
            own = self._own_products(without)[starts]
            product, information = product + self.sigmas_from_zero[without] * own, information + own**2
        return Evidence(product, np.maximum(information, self._least_information[starts]))

    def _solve(self) -> None:
        self.covariance = np.linalg.inv(self._normal)
        self.estimate = np.linalg.solve(self._normal, self._columns @ self._values)
        self._product = power_law.products(self._noise, self._values - self.estimate @ self._columns)

    def _own_products(self, index: int) -> Floats:
        """Of the unit vector along what this column holds and the others do not."""
        direction = self.covariance[index] @ self._columns / math.sqrt(self.covariance[index, index])
        return power_law.products(self._noise, direction)


class Colour(NamedTuple):
    """The share of the variance from day to day that is not white, and its spectral index: 1 is flicker noise."""

    share: float
    spectral_index: float

    def noise(self, decay: Floats, excess: Floats) -> Whitener:
        """Of unit variance from day to day, with the `excess` of bad days."""
        return power_law.whitener(decay, 1.0 - self.share + excess, self.share, self.spectral_index)


def likeliest_noise(decay: Floats, excess: Floats, values: Floats, design: Floats, prior: Floats) -> Whitener:
    """The noise of highest restricted likelihood, which allows for what the design absorbs."""
    rows, freedom = np.vstack([values, design]), len(values) - len(design)

    def cost_and_noise(colour: Colour) -> tuple[float, Whitener]:
        noise = colour.noise(decay, excess)
        whitened = power_law.whiten(noise, rows)
        y, X = whitened[0], whitened[1:]
        normal = X @ X.T + np.diag(prior)
        residual = y - np.linalg.solve(normal, X @ y) @ X
        # The values are in daily sigmas, so only a series with no noise at all comes near this floor.
        variance = max(float(residual @ residual) / freedom, 0.25)
        cost = freedom * math.log(variance) + 2 * np.log(noise.sigma).sum() + np.linalg.slogdet(normal)[1]
        return cost, noise.scaled(math.sqrt(variance))

    def best_at(index: float) -> tuple[float, Whitener]:
        best = optimize.minimize_scalar(
            lambda log_share: cost_and_noise(Colour(math.exp(log_share), index))[0],
            bounds=(math.log(_LEAST_SHARE), 0.0),
            options={"xatol": _SHARE_TOLERANCE},
        )
        return cost_and_noise(Colour(math.exp(best.x), index))  # pyright: ignore[reportAttributeAccessIssue]

    cost, noise = best_at(_INDICES[0])
    for index in _INDICES[1:]:
        redder_cost, redder = best_at(index)
        if redder_cost > cost - _REDDER_COST:
            break
        cost, noise = redder_cost, redder
    return noise
