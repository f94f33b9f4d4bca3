"""Estimating the latency and the drift between the playback and recording clocks."""
