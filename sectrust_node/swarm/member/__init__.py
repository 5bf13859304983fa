"""One peer of a swarm, in a process or a container."""
