"""The compiled driver, which advances small dense fits, one alone or many together."""
