"""Swarms in containers: the files that describe them, and what runs inside each."""
