"""The virtual lab."""
