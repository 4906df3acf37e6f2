"""A first campaign for a user's own log: what to count on it, and the text that says so."""
