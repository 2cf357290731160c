"""Advice for a program: which solver to put into its own calls, and what that gains."""
