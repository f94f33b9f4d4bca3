"""Moving the rig: its controllers, homing, and the record of where it stands."""
