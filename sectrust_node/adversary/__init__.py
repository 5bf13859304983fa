"""Behaviours."""
