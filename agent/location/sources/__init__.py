"""The protocols that ask the network for a location."""
