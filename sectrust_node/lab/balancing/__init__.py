"""Clients that share queueing providers: the test bed of the Balancer and its baselines."""
