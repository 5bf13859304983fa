"""The asyncio peer."""
