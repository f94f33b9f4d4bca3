"""Figures of a set and its campaign, and the HTML report that holds them."""
