"""The key in a state folder."""

import os
import re
from contextlib import closing

from sectrust_node.common.errors import InputError
from sectrust_node.peer.storage import formats
from sectrust_node.peer.storage.folder import StateFolder, folder_path, read_file
from sectrust_node.trust.snapshot import DamageError
from sectrust_node.wire.identity import Identity


def encode_key(identity: Identity) -> bytes:
    version = formats.VERSIONS["key"]
    return f"sectrust-key {version}\n{identity.seed.hex()} {identity.id}\n".encode()


def decode_key(data: bytes) -> Identity:
    """People copy this file about, so its white space and a byte-order mark do not matter."""
    words = formats.body_of("key", data.removeprefix(b"\xef\xbb\xbf").lstrip()).split()
    if len(words) == 2 and re.fullmatch(rb"[0-9a-fA-F]{64}", words[0]):
        identity = Identity(bytes.fromhex(words[0].decode()))
        if identity.id.encode() == words[1]:
            return identity
    raise DamageError("the seed does not match the id")


def read_identity(path: str | os.PathLike[str]) -> Identity | None:
    """Return the folder's key, if it has one. This needs no lock, since a key never changes."""
    key = folder_path(path) / "key"
    if (data := read_file(key)) is None:
        return None
    with formats.loading(key):
        return decode_key(data)


def saved_identity(
    path: str | os.PathLike[str], identity: Identity | None = None, work_bits: int = 0
) -> Identity:
    """The folder's key. A new folder is given `identity`, or else a new one."""
    if not isinstance(identity, Identity | None):
        raise InputError(f"identity must be an Identity, not {type(identity).__name__}")
    with closing(StateFolder(path)) as folder:
        key = folder.path / "key"
        if saved := read_identity(folder.path):
            if identity and identity.id != saved.id:
                raise InputError(f"{key} is the key of {saved.id}, not of {identity.id}")
            return saved
        if identity is None and (folder.path / "state").exists():
            raise InputError(f"{key} is missing, so the state beside it cannot be used")
        identity = identity or Identity.generate(work_bits)
        try:
            folder.write("key", encode_key(identity))
        except OSError as error:
            raise InputError(f"cannot write {key}: {error.strerror}") from None
        return identity
