"""From measured responses to a set fit to publish."""
