"""One iteration of EM as Zhang (2007) writes it, with every variable measured at every site.

`steps.py` computes the same for any design without forming a Kronecker product, and is tested
against this.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cokrige.support.arrays import Array


class Expected(NamedTuple):
    """The E-step: all that the conditional expectations depend on.

    Attributes:
        y_ma: The n × p matrix that Zhang calls Y_ma.
        gamma: Γ, the inverse covariance matrix of the data. Its block Γ_ij is `gamma[i, :, j, :]`.
    """

    y_ma: Array
    gamma: Array


def e_step(
    y: Array, mu: Array, v0: Array, sills: Sequence[Array], correlations: Sequence[Array]
) -> Expected:
    """Equation (15), for data `y` with a row for each site, and each structure's V_k and R_k."""
    n, p = y.shape
    variance = np.kron(v0, np.eye(n))
    for v, r in zip(sills, correlations, strict=True):
        variance += np.kron(v, r)
    gamma = np.linalg.inv(variance)
    y_m = gamma @ (y - mu).T.ravel()
    return Expected(y_m.reshape(p, n).T, gamma.reshape(p, n, p, n))


def next_sill(expected: Expected, v: Array, r: Array, r_new: Array) -> Array:
    """Equation (16): V_k(ψ), where `r` is the present R_k and `r_new` is R_k(ψ).

    At the ψ that minimises `criterion`, this is the M-step's new V_k, equation (20).
    """
    y_ma, gamma = expected
    n = len(r)
    ratio = r @ np.linalg.inv(r_new)
    w = ratio @ r
    b = np.einsum("st,itjs->ij", w, gamma)
    return np.asarray((v @ y_ma.T @ w @ y_ma @ v + v * np.trace(ratio) - v @ b @ v) / n)


def criterion(expected: Expected, v: Array, r: Array, r_new: Array) -> float:
    """Equation (19): what the M-step's new ψ_k minimises."""
    n, p = expected.y_ma.shape
    sill = next_sill(expected, v, r, r_new)
    return float(n * np.linalg.slogdet(sill)[1] + p * np.linalg.slogdet(r_new)[1])


def next_mean_and_nugget(expected: Expected, mu: Array, v0: Array) -> tuple[Array, Array]:
    """Equations (17) and (18): the M-step's new μ and V₀."""
    y_ma, gamma = expected
    n = len(y_ma)
    eta = v0 @ y_ma.sum(axis=0) / n
    b0 = np.einsum("isjs->ij", gamma)
    nugget = v0 + v0 @ y_ma.T @ y_ma @ v0 / n - v0 @ b0 @ v0 / n - np.outer(eta, eta)
    return mu + eta, nugget
