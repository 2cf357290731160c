"""The general QP: how a backend is driven on it, and how the answer is judged."""
