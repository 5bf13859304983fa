"""Real libtorrent clients on loopback, with poisoners among their peers."""
