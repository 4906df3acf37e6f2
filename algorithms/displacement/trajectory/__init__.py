"""Where a station stands: one fit of its whole record. Unlike the detectors, it looks back from the latest day."""
