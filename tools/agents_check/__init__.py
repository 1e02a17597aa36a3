"""The agents, the stand-in for their provider, and the recorder that `check_agents.py` puts between them."""
