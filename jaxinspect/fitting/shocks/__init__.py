"""The rate of shocks, from a log of events."""
