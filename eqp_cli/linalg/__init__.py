"""Factorizations of symmetric and saddle-point matrices, with scaling and refinement."""
