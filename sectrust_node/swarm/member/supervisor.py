"""The process between the launcher and one copy of the user's own peer.

A launcher that is killed cannot stop anything, and a program cannot be relied on to notice. So
each has a supervisor, which reads its output and ends it, with all that it has started.
"""

import asyncio
import ctypes
import multiprocessing
import os
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import IO, NamedTuple

from sectrust_node.common.errors import InputError
from sectrust_node.swarm.member.program import JOIN_VARIABLE, MAX_LINE_BYTES, Program, read_id

CRASH = signal.SIGUSR1  # asks a supervisor to kill its program; SIGTERM, to stop it

_TAIL_BYTES, _TAIL_LINES = 4096, 20  # of standard error: enough for most stack traces
_READ_BYTES = 1 << 16  # a whole pipe
_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36  # from <linux/prctl.h>


class Failure(NamedTuple):
    """How a peer failed."""

    problem: str  # follows its name, as in "exited with status 1"
    stderr: tuple[str, ...] = ()  # the last lines


def main(program: Program, join_url: str, launcher: Connection) -> None:
    """Run the program. Send the launcher its id, and a Failure unless it was told to end."""
    os.setsid()  # so that neither Ctrl-C nor a SIGKILL of the launcher's group reaches this
    adopt_orphans()

    def tell(news: str | Failure) -> None:
        with suppress(BrokenPipeError):
            launcher.send(news)

    asyncio.run(_Supervisor(program, tell).run(join_url))


class _Supervisor:
    def __init__(self, program: Program, tell: Callable[[str | Failure], None]) -> None:
        self._program, self._tell = program, tell
        self._first_line = self._stderr = b""
        self._id: str | None = None
        self._problem: str | None = None
        self._signal = signal.SIGTERM  # with which to end the program
        self._open_pipes = 0
        self._ending, self._quiet = asyncio.Event(), asyncio.Event()

    async def run(self, join_url: str) -> None:
        loop, launcher = asyncio.get_running_loop(), multiprocessing.parent_process()
        assert launcher
        loop.add_signal_handler(signal.SIGTERM, self._ending.set)
        loop.add_signal_handler(CRASH, self._crash)
        loop.add_signal_handler(signal.SIGCHLD, self._reap)
        try:
            self._child = self._start(join_url)
        except OSError as error:
            cause = str(error.strerror).lower()
            self._tell(
                Failure(f"could not be started: {cause}; if it is a script, see its #! line")
            )
            return
        try:
            self._read(self._child.stdout, self._on_stdout)
            self._read(self._child.stderr, self._on_stderr)
            loop.add_reader(launcher.sentinel, self._ending.set)  # readable once it has died
            loop.call_later(self._program.id_wait_s, self._on_deadline)
            await self._ending.wait()
            loop.remove_reader(launcher.sentinel)
            self._signal_group(self._signal)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._quiet.wait(), self._program.grace_s)
        finally:
            self._signal_group(signal.SIGKILL)
            _kill_children()
        if self._problem:
            lines = self._stderr.decode(errors="replace").rstrip().splitlines()
            self._tell(Failure(self._problem, tuple(lines[-_TAIL_LINES:])))

    def _start(self, join_url: str) -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            self._program.command,
            cwd=self._program.folder,
            env=os.environ | {JOIN_VARIABLE: join_url, "PWD": str(self._program.folder)},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            process_group=0,
            preexec_fn=lambda: _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL),  # if this one is killed
        )

    def _read(self, pipe: IO[bytes] | None, on_data: Callable[[bytes], None]) -> None:
        """Keep a pipe drained, as a full one would block the program. Its end is given as b""."""
        assert pipe
        loop, descriptor = asyncio.get_running_loop(), pipe.fileno()

        def read() -> None:
            on_data(data := os.read(descriptor, _READ_BYTES))
            if not data:
                loop.remove_reader(descriptor)
                self._open_pipes -= 1
                self._note_quiet()

        self._open_pipes += 1
        loop.add_reader(descriptor, read)

    def _on_stdout(self, data: bytes) -> None:
        if self._id or self._ending.is_set():
            return
        self._first_line, newline, _ = (self._first_line + data).lstrip().partition(b"\n")
        if newline or len(self._first_line) > MAX_LINE_BYTES:
            try:
                self._id = read_id(self._first_line)
            except InputError as error:
                self._fail(str(error))
            else:
                self._tell(self._id)

    def _on_stderr(self, data: bytes) -> None:
        self._stderr = (self._stderr + data)[-_TAIL_BYTES:]

    def _on_deadline(self) -> None:
        if not self._id:
            advice = "end the line with a newline" if self._first_line else "flush standard output"
            self._fail(f"printed no id within {self._program.id_wait_s:g} s; does it {advice}?")

    def _reap(self) -> None:
        with suppress(ChildProcessError):
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                if ended[0] == self._child.pid:
                    code = self._child.returncode = os.waitstatus_to_exitcode(ended[1])
                    self._fail(describe_exit(code) + ("" if self._id else " before printing an id"))
                    self._note_quiet()

    def _note_quiet(self) -> None:
        """A wrapper may end before the peer that it started, which still holds the pipes."""
        if self._child.returncode is not None and not self._open_pipes:
            self._quiet.set()

    def _fail(self, problem: str) -> None:
        if not self._ending.is_set():
            self._problem = problem
            self._ending.set()

    def _crash(self) -> None:
        self._signal = signal.SIGKILL
        self._ending.set()

    def _signal_group(self, number: signal.Signals) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._child.pid, number)


def describe_exit(code: int) -> str:
    """Describe a process's exit code, which is negative for a signal."""
    if code >= 0:
        return f"exited with status {code}"
    names = {number.value: number.name for number in signal.Signals}
    return f"was killed by {names.get(-code, f'signal {-code}')}"


def adopt_orphans() -> None:
    """On Linux, make descendants that lose their parent, such as daemons, this one's children."""
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0)))


def _kill_children() -> None:
    """Kill this process's children, then the orphans that those leave to it, and so on."""
    with suppress(ChildProcessError, PermissionError):
        while True:
            if os.waitpid(-1, os.WNOHANG)[0]:
                continue
            if not (children := _children()):
                return
            for child in children:
                os.kill(child, signal.SIGKILL)
            for child in children:
                os.waitpid(child, 0)


def _children() -> list[int]:
    """Only Linux lists them. Elsewhere, a child that left the process group is out of reach."""
    children = []
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            _state, parent, *_ = (folder / "stat").read_bytes().rpartition(b")")[2].split()
            if int(parent) == os.getpid():
                children.append(int(folder.name))
    return children
