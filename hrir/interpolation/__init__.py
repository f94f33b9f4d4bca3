"""Responses between and beyond the measured directions, for regridding and for rendering."""
