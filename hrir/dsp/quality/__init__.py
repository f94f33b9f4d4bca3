"""Finding dropouts, transients, clipping and noise in a recording."""
