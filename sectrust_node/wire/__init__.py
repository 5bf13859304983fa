"""Identities, messages and signing: bytes in, checked objects out, no I/O."""
