"""Checks of another program's peer against protocol/, made from outside over HTTP."""
