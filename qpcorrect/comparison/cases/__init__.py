"""All that a comparison knows of simulations: cases as a source of problems, and sweeps."""
