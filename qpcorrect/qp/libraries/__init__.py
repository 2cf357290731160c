"""How other libraries state a QP, and how they are called.

These modules run inside a user's program, so they load no compiled kernel.
"""
