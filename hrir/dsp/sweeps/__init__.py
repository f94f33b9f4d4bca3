"""Excitation signals, and their deconvolution into impulse responses."""
