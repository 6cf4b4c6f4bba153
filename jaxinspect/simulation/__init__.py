"""One life, event by event: the only copy of the rules."""
