"""Turns a campaign's requirements into pytest items."""
