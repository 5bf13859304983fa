"""The limit on open files, which a swarm in one process tree soon reaches."""

import sys

from sectrust_node.common.errors import InputError


def raise_descriptor_limit(needed: int) -> None:
    if sys.platform == "win32":  # which has no such limit on sockets
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY and hard < needed:
        raise InputError(f"this swarm needs {needed} descriptors, but `ulimit -Hn` is {hard}")
    if soft != resource.RLIM_INFINITY and soft < needed:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
