"""Exporting a head for one program: all that it needs is done, and told."""
