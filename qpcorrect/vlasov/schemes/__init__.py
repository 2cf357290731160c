"""The schemes that advance the model in time."""
