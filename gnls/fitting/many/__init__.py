"""Many curves at once, each with its own parameters or with some in common."""
