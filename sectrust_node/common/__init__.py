"""Errors, validated options and text files, for every other package."""
