"""Tries a model on a history of real ratings. docs/guides/replay.md describes the method."""
