"""Sets of responses with their positions, whatever file they came from."""
