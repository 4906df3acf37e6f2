"""Matrix functions that several domains share."""

import numpy as np

from .signals import Floats


def square_root(covariance: Floats) -> Floats:
    """The symmetric root of a matrix, with any negative eigenvalue taken as zero."""
    eigenvalues, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(eigenvalues, 0.0))) @ vectors.T
