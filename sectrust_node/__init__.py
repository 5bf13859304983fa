"""Trust scoring for peer-to-peer systems.

The names in `__all__`, here, in `sectrust_node.adversary` and in `sectrust_node.bittorrent`, are
the public interface. Every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sectrust_node.common.errors import SectrustError
from sectrust_node.common.options import setting
from sectrust_node.trust.balancer import Balancer
from sectrust_node.trust.choice import NoChoiceError
from sectrust_node.trust.engine import TrustEngine
from sectrust_node.trust.models.custom import TrustModel
from sectrust_node.trust.picks import Pick
from sectrust_node.trust.values import Explanation, Opinion, Report, Score, Witness
from sectrust_node.trust.watches import Watch

__version__ = "0.2.0"

__all__ = [
    "AskerLimits",
    "AsyncSidecarClient",
    "Balancer",
    "Busy",
    "Deal",
    "DealError",
    "Explanation",
    "Identity",
    "MessageError",
    "NoChoiceError",
    "Node",
    "Opinion",
    "Peer",
    "Pick",
    "Report",
    "Score",
    "SectrustError",
    "SidecarClient",
    "SidecarError",
    "SidecarStatus",
    "SignedReports",
    "SubjectStatus",
    "Ticket",
    "TrustEngine",
    "TrustModel",
    "Watch",
    "Witness",
    "asker_limits",
    "load_engine",
    "save_engine",
    "setting",
]

if TYPE_CHECKING:
    from sectrust_node.peer.deal import Deal, DealError, Peer
    from sectrust_node.peer.node import Node
    from sectrust_node.peer.server.asker_limits import AskerLimits, asker_limits
    from sectrust_node.peer.server.hooks import Busy
    from sectrust_node.peer.storage.engines import load_engine, save_engine
    from sectrust_node.sidecar.answers import SidecarStatus, SubjectStatus, Ticket
    from sectrust_node.sidecar.async_client import AsyncSidecarClient
    from sectrust_node.sidecar.client import SidecarClient
    from sectrust_node.sidecar.link import SidecarError
    from sectrust_node.wire.identity import Identity
    from sectrust_node.wire.refusal import MessageError
    from sectrust_node.wire.reports import SignedReports
else:
    # Loaded on first use, so that the engine alone costs no network or cryptographic library.
    _HOMES = {
        "AskerLimits": "peer.server.asker_limits",
        "AsyncSidecarClient": "sidecar.async_client",
        "Busy": "peer.server.hooks",
        "Deal": "peer.deal",
        "DealError": "peer.deal",
        "Identity": "wire.identity",
        "MessageError": "wire.refusal",
        "Node": "peer.node",
        "Peer": "peer.deal",
        "SidecarClient": "sidecar.client",
        "SidecarError": "sidecar.link",
        "SidecarStatus": "sidecar.answers",
        "SignedReports": "wire.reports",
        "SubjectStatus": "sidecar.answers",
        "Ticket": "sidecar.answers",
        "asker_limits": "peer.server.asker_limits",
        "load_engine": "peer.storage.engines",
        "save_engine": "peer.storage.engines",
    }

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
