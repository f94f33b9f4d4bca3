"""The driver for home-made controllers with a line protocol."""
