"""Collects a live swarm's results, and serves its dashboard."""
