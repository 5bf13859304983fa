"""A run on a page: live from the observer, or saved as one file."""
