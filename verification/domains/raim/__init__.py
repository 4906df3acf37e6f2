"""The RAIM campaign, its exhibits, and positioning from RINEX files."""
