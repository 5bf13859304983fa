"""A state folder of real files, and what a power cut would leave of it."""

import errno
import os
import shutil
import stat
from pathlib import Path

from tests.faults.network import os_error


class Disk:
    """A file's bytes last once it is synced, and its name once the folder is."""

    def __init__(self, path: Path, files=()):
        self.path, self.full = path, False
        self.synced = dict(files)  # name: bytes
        self._synced_inodes = set()  # since the folder was last synced
        path.mkdir(mode=0o700)
        for name, data in self.synced.items():
            (path / name).touch(mode=0o600)
            (path / name).write_bytes(data)

    def files(self):
        return {file.name: file.read_bytes() for file in sorted(self.path.iterdir())}

    def fsync(self, descriptor):
        if self.full:
            raise os_error(errno.ENOSPC)
        status = os.fstat(descriptor)
        if not stat.S_ISDIR(status.st_mode):
            self._synced_inodes.add(status.st_ino)
            return
        before, self.synced = self.synced, {}
        for file in os.scandir(self.path):
            data = Path(file).read_bytes()
            lasts = file.inode() in self._synced_inodes or data == before.get(file.name)
            self.synced[file.name] = data if lasts else b""
        self._synced_inodes.clear()

    def discard(self):
        shutil.rmtree(self.path)
