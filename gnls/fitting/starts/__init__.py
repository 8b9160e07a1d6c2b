"""Where a fit starts, if the caller has not said or the given start has failed."""
