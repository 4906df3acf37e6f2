"""Detectors of steps in daily station positions: those of Lee (2020), and one that needs no tuning."""
