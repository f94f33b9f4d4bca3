"""Plots of a quantity over directions or over a room's floor plan."""
