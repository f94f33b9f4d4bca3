"""Deriving responses again from a file's raw recordings."""
