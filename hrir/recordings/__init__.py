"""Measuring with files: a sweep for any player, and responses from any recorder."""
