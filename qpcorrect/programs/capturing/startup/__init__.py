"""The folder that a capture puts on the search path of new Python processes."""
