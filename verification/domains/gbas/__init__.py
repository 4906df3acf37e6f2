"""GBAS monitors: the campaign, its exhibits, and the front ends for GNSS files."""
