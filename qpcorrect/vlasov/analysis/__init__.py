"""Rates and pictures of a run."""
