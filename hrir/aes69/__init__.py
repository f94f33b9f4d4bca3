"""The variables and positions in a SOFA file, for grids and for imports alike."""
