"""Frames, grids and rig kinematics."""
