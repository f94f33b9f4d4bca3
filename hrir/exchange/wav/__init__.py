"""Folders of WAV files, with their index table."""
