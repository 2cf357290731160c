"""Send a program's QPs to another solver: those for a wrapper, and those for a library itself."""
