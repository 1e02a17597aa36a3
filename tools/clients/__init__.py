"""The parts of `check_clients.py`, which holds Reprove against the official Python clients."""
