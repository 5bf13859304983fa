"""Tampering with a Node's signed replies, before they are encrypted."""

from collections.abc import Callable

from sectrust_node.adversary.behaviour import Forgery
from sectrust_node.common.errors import InputError
from sectrust_node.peer.managed import ManagedNode
from sectrust_node.wire.codec import VERSION, pack, read_envelope
from sectrust_node.wire.identity import Identity


def forge(forgery: Forgery, reply: bytes, earlier: bytes | None, someone_else: bytes) -> bytes:
    if forgery == "replayed" and earlier:
        return earlier
    key, payload, signature = read_envelope(reply, len(reply))
    if forgery == "misattributed":
        return pack((VERSION, someone_else, payload, signature))
    return pack((VERSION, key, payload[:-1] + bytes([payload[-1] ^ 1]), signature))


def make_forger(node: ManagedNode, forgery: Callable[[], Forgery | None]) -> None:
    """Its hellos stay genuine, or nobody would find it."""
    earlier, someone_else = dict[str, bytes](), Identity.generate().public_key
    if not node.listen:
        raise InputError("a forger needs an address to listen on")

    def tamper(kind: str, genuine: bytes) -> bytes:
        how = None if kind == "hello" else forgery()
        reply = forge(how, genuine, earlier.get(kind), someone_else) if how else genuine
        earlier[kind] = genuine
        return reply

    node.intercept_replies(tamper)
