"""The textbook domain: independent standard normal values."""
