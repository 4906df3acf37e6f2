from vqf import VQF


class Vqf:
    def estimate(self, signals):
        trials = zip(signals.gyro_rad_per_s, signals.accel_m_per_s2, signals.field_ut, strict=True)
        return [VQF(signals.interval_s).updateBatch(*trial)["quat9D"] for trial in trials]
