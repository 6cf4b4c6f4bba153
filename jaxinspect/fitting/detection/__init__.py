"""What a device finds, from hits and misses or from signals."""
