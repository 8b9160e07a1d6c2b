"""A NumPy model as a tape, which gives its values and exact derivatives without Python."""
