"""Least-squares problems: the two forms in which the pipeline solves them, and the statistics of a fit."""
