"""The trust models: no I/O, standard library only, clock and randomness passed in."""
