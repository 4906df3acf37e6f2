"""The files that people and CI servers read."""
