"""Upper limits, far above real use, that turn a typing error into a clear message."""

POSITIONS = 200_000
CHANNELS = 512
SAMPLE_RATE_HZ = 768_000
SWEEP_S = 600
RESPONSE_S = 120
TAKE_VALUES = 1 << 30
"""Samples times channels in one recording."""
TEXT_BYTES = 64 << 20
"""Campaign files, recipes and tables."""
DRIFT_PPM = 2000
