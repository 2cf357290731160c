"""The correction methods."""
