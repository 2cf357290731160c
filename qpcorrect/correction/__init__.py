"""Corrections that keep low-rank factors positive. They know no physics and no backend."""
