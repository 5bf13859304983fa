"""The model for open networks. docs/hardened.md specifies it."""
