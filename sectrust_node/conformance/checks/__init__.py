"""Every check, in the order in which they run. A check comes after those that it needs."""

from sectrust_node.conformance.checks import (
    encoding,
    encryption,
    first_reply,
    gossip,
    requests,
    responses,
    services,
    signatures,
)

_MODULES = first_reply, signatures, encoding, requests, services, encryption, gossip, responses

CHECKS = [check for module in _MODULES for part in module.SECTIONS for check in part.checks]
