"""Minimization in a trust region: GLTR, its small subproblem, and the global step where GLTR misses it."""
