"""Tries a model on a history of real ratings. docs/replay.md describes the method."""
