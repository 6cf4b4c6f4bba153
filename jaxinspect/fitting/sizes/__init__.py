"""The sizes of new defects, from those that were found."""
