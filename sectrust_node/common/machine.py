"""What this machine gives a process."""

import os


def core_count() -> int:
    """Count the cores that this process may use, which `taskset` or a container may limit."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
