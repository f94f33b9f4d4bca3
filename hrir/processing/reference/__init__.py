"""Dividing a set by its free-field reference."""
