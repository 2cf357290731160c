"""The backends that ship with qpcorrect, each an entry point in ``qpcorrect.solvers``."""
