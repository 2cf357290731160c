"""F = X S Vᵀ: its factors, and scans of its entries."""
