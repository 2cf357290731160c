"""Quadratic programs: how they are stated, handed to a backend, and verified."""
