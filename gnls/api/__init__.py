"""The public solvers. Each checks its arguments once, and builds the parts of a run."""
