"""Trust for libtorrent clients (docs/guides/bittorrent.md). The names in `__all__` are public."""

from sectrust_node.bittorrent.guard import TorrentGuard

__all__ = ["TorrentGuard"]
