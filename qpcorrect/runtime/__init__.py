"""The machine: memory, signals, threads, worker processes and clusters."""
