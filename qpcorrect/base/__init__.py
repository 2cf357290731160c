"""What every layer needs: errors, checks of input, files, threads and compiled primitives."""
