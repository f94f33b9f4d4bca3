"""Measure spatial impulse responses, keep them as a database, and export SOFA."""
