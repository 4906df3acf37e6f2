"""Loads and steps FMUs, and finds out when they take their samples."""
