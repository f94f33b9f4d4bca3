"""SOFA export and import."""
