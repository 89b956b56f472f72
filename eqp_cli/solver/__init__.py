"""The method. `engine.py` tries the routes of `routes.py` in turn, and `attempt.py` is one try."""
