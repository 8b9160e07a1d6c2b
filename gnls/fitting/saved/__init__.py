"""A result as a JSON file, whose format `docs/format.md` describes."""
