"""What `sectrust swarm` costs as a whole: `python -m tests.swarm.scale --peers 1000 --rounds 10`.

The arguments go to that command. Processor time is that of all its processes, from start to exit.
Memory is the sum of their proportional set sizes, which is read after each tenth of the rounds and
after the summary. The first transaction follows the last line that says "started". It needs Linux.
"""

import json
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress

import psutil

from sectrust_node.swarm.member.supervisor import adopt_orphans
from tests.support import SECTRUST


def total(launcher, figure):
    result = 0
    for process in launcher, *launcher.children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            result += figure(process)
    return result


def memory_mib(launcher):
    return total(launcher, lambda process: process.memory_full_info().pss) / 2**20


def processor_s(launcher):
    return total(launcher, lambda process: sum(process.cpu_times()[:2]))


def measure(*arguments):
    adopt_orphans()  # the fork server outlives the launcher, and holds its children's times
    command = [*SECTRUST, "swarm", *arguments, "--json", "--hold", "--dashboard-port", "0"]
    began_at, peak_mib = time.monotonic(), 0
    with tempfile.TemporaryFile() as output:
        with psutil.Popen(command, stdout=output, stderr=subprocess.PIPE, text=True) as launcher:
            for line in launcher.stderr:
                print(f"{time.monotonic() - began_at:6.1f} s  {line}", end="", flush=True)
                if re.match(r"started (\d+)/\1$", line):
                    print(f"joining took {processor_s(launcher):.1f} processor seconds")
                if line.startswith(("round", "The dashboard stays")):
                    peak_mib = max(peak_mib, memory_mib(launcher))
                if line.startswith("The dashboard stays"):
                    launcher.terminate()
        output.seek(0)
        summary = json.load(output)
    with suppress(ChildProcessError):
        while True:
            os.wait()
    usage, peers = resource.getrusage(resource.RUSAGE_CHILDREN), summary["peers"]
    print({key: summary[key] for key in ("down", "honest_blamed", "success_rate", "refusals")})
    print(f"exit status {launcher.returncode} after {time.monotonic() - began_at:.0f} s")
    print(f"memory: {peak_mib:,.0f} MiB, or {peak_mib / peers:.1f} a peer")
    user_ms, system_ms = (1000 * spent_s / peers for spent_s in (usage.ru_utime, usage.ru_stime))
    print(f"processor: {user_ms + system_ms:.0f} ms a peer, {system_ms:.0f} of them in the kernel")


if __name__ == "__main__":
    measure(*sys.argv[1:])
