"""Metrics that any domain can use. Each is a plain class with `measure(batch)`."""
