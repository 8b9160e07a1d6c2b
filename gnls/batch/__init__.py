"""The second driver, which advances many small fits together by the rules of `solver`."""
