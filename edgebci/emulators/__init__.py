"""Stand-ins for hardware at the level of the wire, for the demo and for tests."""
