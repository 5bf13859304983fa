"""Outgoing requests, transactions and failure attribution."""
