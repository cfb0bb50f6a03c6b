"""Scenarios: written once against the target interface, and run on any phone."""
