"""What only sparse matrices need: patterns, orders, factorizations, and a sparse J and JᵀJ."""
