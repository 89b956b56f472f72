"""Events and results as text, JSON, files and plots."""
