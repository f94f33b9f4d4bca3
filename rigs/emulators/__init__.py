"""Stand-ins for controllers, which speak their protocols and know the physical truth."""
