"""Positioner and switch drivers, their emulators, and a campaign file per kind of rig."""
