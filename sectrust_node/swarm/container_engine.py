"""What Docker or Podman says of the machine on which its containers run."""

import json
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

_PATIENCE_S = 5.0  # an engine that is starting, or far away, may never answer


@dataclass(frozen=True)
class Engine:
    name: str
    cores: int
    memory_mib: int
    kernel: str  # its release; not this machine's, if the engine runs in a virtual machine
    rootless: bool


@cache
def find_engine() -> Engine | None:
    """Ask Docker, or else Podman. Return None if neither answers."""
    for program in "docker", "podman":
        with suppress(OSError, subprocess.SubprocessError, ValueError, LookupError, TypeError):
            done = subprocess.run(
                [program, "info", "--format", "{{json .}}"],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=_PATIENCE_S,
                check=True,
            )
            engine = _parse(json.loads(done.stdout))
            if min(engine.memory_mib, engine.cores) > 0:  # without a daemon, Docker prints zeros
                return engine
    return None


def _parse(info: Any) -> Engine:
    if "host" in info:  # Podman's form, also where it is installed as `docker`
        host = info["host"]
        rootless = host["security"]["rootless"]
        return Engine("Podman", host["cpus"], host["memTotal"] >> 20, host["kernel"], rootless)
    name = "Docker Desktop" if "Docker Desktop" in info["OperatingSystem"] else "Docker"
    rootless = "name=rootless" in (info["SecurityOptions"] or ())
    return Engine(name, info["NCPU"], info["MemTotal"] >> 20, info["KernelVersion"], rootless)
