"""The time loop, and the run that it makes."""
