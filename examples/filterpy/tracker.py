from filterpy.kalman import KalmanFilter

from navbench.algorithms import sample_by_sample


@sample_by_sample
class Tracker(KalmanFilter):
    def __init__(self, q: float = 0.01, r: float = 1.0):
        super().__init__(dim_x=2, dim_z=1)
        self.F[0, 1], self.H[0, 0], self.P[0, 0] = 1, 1, 9
        self.Q[:], self.R[:] = [[q / 4, q / 2], [q / 2, q]], r

    def update(self, z):
        self.predict()
        super().update(z)
        return {"estimate": self.x, "covariance": self.P, "innovation": self.y, "innovation_covariance": self.S}
