"""Many QPs of one shape in one call."""
