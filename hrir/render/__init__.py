"""Binaural convolution."""
