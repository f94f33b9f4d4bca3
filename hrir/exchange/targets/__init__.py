"""Exporting a head for one renderer, with every conversion that the renderer needs."""
