"""The audio protocol, its PortAudio implementation, and sound files."""
