"""The inertial campaign, its metrics and exhibits, and `apply` for IMU logs with RTKLIB solutions."""
