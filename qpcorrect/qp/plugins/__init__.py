"""Our solvers inside other people's programs: through CVXPY, qpsolvers, or a library's own call."""
