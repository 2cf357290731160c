"""The contract suite for backends, and problems whose answers are known."""
