"""A simulated emergency centre."""
