"""Users' tables into model parameters."""
