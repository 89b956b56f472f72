"""Small, well-conditioned problems, whose cost is the count of NumPy calls. Any other is left to the routes."""
