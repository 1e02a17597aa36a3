"""The nodes and servers that `check_peers.py` starts, and what it checks on them."""
