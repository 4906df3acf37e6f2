"""The seismometer domain: its campaign, black-box metrics, exhibits and front ends for recordings."""
