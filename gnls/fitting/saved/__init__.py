"""A result as a JSON file, whose format `docs/saving.md` describes."""
