"""How kernels are compiled by numba, kept on disk, and run until they are compiled."""
