"""Timed trials of QP solvers, their summaries, and the report."""
