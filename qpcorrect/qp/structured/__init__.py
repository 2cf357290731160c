"""The QPs of the corrections: how a backend is called on them, and how the answer is judged."""
