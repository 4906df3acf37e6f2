import imufusion


class Fusion:
    def estimate(self, signals):
        return [list(self.run(trial, 1 / signals.interval_s)) for trial in signals.values]

    def run(self, samples, rate_hz):
        (settings := imufusion.AhrsSettings(sample_rate=rate_hz)).convention = imufusion.CONVENTION_ENU
        (ahrs := imufusion.Ahrs()).set_settings(settings)
        for gyro, accel, field in samples.reshape(-1, 3, 3):
            ahrs.update(gyro * 57.29578, accel / 9.80665, field)  # in °/s and g
            yield ahrs.get_quaternion()
