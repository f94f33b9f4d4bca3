"""Reconstructing responses from sweeps that were played during continuous rotation."""
