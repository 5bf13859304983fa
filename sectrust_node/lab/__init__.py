"""The simulator, the experiments, replay and benchmarks."""
