from navbench.algorithms import sample_by_sample


@sample_by_sample
class Cusum:
    """A two-sided CUSUM, written as it would run in a receiver: one sample in, one score out."""

    def __init__(self, k=0.5, h=5.0):
        self.k, self.h = k, h
        self.rise = self.fall = 0.0

    def update(self, sample):
        self.rise = max(0.0, self.rise + sample - self.k)
        self.fall = max(0.0, self.fall - sample - self.k)
        return max(self.rise, self.fall) / self.h
