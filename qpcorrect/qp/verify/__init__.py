"""The verdict on an answer to a general QP, from the problem alone.

`verdict` gives it, by the residuals of `optimality` and, if those leave a doubt, by the distance to
the optimum that `search` finds. `refine` takes a better answer from that same search. `evidence`
proves or refutes a claim that there is no optimum.
"""
