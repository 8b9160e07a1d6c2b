"""Where a fit starts, if the caller has not said, or has asked for many starts."""
