"""The textbook domain, and plain tables of numbers."""
