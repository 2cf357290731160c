"""The terms in which a folder in `solvers/` says what is known of its library.

All but `standard` run inside a user's program, so they load no NumPy, SciPy or kernel.
"""
