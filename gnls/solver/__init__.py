"""The outer loop: it proposes steps, judges them, and decides when to stop."""
