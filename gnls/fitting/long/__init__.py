"""One curve that is too long for its Jacobian to be held."""
