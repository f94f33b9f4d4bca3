"""Opening a set from any file, and exporting and importing sets."""
