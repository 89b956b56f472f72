"""Linear algebra: scaling, residuals in higher precision, Krylov methods and factorizations."""
