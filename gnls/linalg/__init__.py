"""Dense matrices and matrix-free operators, with their factorizations and Krylov recurrences."""
