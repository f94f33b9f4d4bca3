"""The driver for GRBL, grblHAL and FluidNC."""
