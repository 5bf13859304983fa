"""Listening, admission and answering."""
