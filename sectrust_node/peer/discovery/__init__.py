"""The address book, peer exchange, and the rules on which addresses may be dialled."""
