"""Builds and loads C code, and finds out how to call it."""
