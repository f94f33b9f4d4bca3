"""Checks before a campaign: the short ones of `measure`, and the full ones of `check`."""
