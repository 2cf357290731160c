"""Record the QPs that a running program hands to a solver."""
