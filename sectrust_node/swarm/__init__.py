"""Scenarios, and what runs and watches them as processes or containers."""
