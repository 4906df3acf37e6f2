"""Check it with: navbench check plugin.py:Mine --scenario gaussian.state_space"""

from typing import Any

import numpy as np

from .....algorithms import sample_by_sample


@sample_by_sample
class Mine:
    """A Kalman filter of position and velocity, with a gate on its innovation. Every trial starts from `__init__`."""

    def __init__(self, q: float = 0.01, r: float = 1.0, gate_sigmas: float = 4.5) -> None:
        self.F, self.H = np.array([[1.0, 1.0], [0.0, 1.0]]), np.array([[1.0, 0.0]])
        self.Q, self.R = q * np.array([[0.25, 0.5], [0.5, 1.0]]), np.array([[r]])
        self.x, self.P = np.zeros(2), np.diag([9.0, 1.0])
        self.gate_sigmas = gate_sigmas

    def update(self, z: list[float]) -> dict[str, Any]:
        """One epoch. Only `estimate` is required, and a `score` of 1 or more is an alarm."""
        self.x, self.P = self.F @ self.x, self.F @ self.P @ self.F.T + self.Q
        y, S = z - self.H @ self.x, self.H @ self.P @ self.H.T + self.R
        inverse = np.linalg.inv(S)
        score = np.sqrt(y @ inverse @ y) / self.gate_sigmas
        if score < 1:
            K = self.P @ self.H.T @ inverse
            self.x, self.P = self.x + K @ y, self.P - K @ S @ K.T
        return {"estimate": self.x, "covariance": self.P, "innovation": y, "innovation_covariance": S, "score": score}
