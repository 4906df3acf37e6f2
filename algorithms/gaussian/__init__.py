"""Control charts for standard normal values."""
