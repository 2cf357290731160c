"""The correction methods, one a file. They are from this paper:

K. Kormann, M. Nazarov and J. Wen, Positivity-preserving dynamical low-rank methods for the Vlasov
equation.
"""
