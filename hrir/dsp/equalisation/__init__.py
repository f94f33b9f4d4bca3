"""Removing a speaker, a room's reflections or headphones from responses."""
