"""The model for open networks. docs/reference/hardened.md specifies it."""
