"""The controls: declared once, set from specfiles, flags or Python, and resolved for the solver."""
