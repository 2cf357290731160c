"""Record the QPs that a running program hands to a solver, and what the program did with them.

The modules that run inside the program import no library before the program itself does.
"""
