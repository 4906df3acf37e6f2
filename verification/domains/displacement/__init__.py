"""Earthquake steps in station coordinates: the campaign, its exhibits, and the front end for files."""
