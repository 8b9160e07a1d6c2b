"""The one driver: it proposes steps, judges them, and decides when to stop."""
