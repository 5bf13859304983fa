"""The search for the attack that does a model the most harm."""
