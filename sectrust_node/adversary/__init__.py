"""How a peer behaves, well or badly. No I/O: the same objects drive live and simulated peers."""

from sectrust_node.adversary.behaviour import Behaviour, Service
from sectrust_node.adversary.liars import Liar
from sectrust_node.common.options import setting

__all__ = ["Behaviour", "Liar", "Service", "setting"]
