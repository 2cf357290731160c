"""The QPs of the corrections: how a backend is driven on them, and how the answer is judged."""
