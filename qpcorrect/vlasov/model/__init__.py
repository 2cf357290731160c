"""The equations, their grid and their initial data."""
