"""Other people's solvers: one module a library."""
