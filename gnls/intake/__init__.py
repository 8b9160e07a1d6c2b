"""Data as people have it, made plain for `curve_fit`, `fit` and `fit_many`."""
