"""Optax transformations that know nothing of components."""
