"""The papers' other models, and their rivals."""
