"""The folder that a capture or a swap puts on the search path of new Python processes."""
