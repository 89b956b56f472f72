"""The method. `driver.py` has its two phases, `routes.py` the ways to factorize, and `engine.py` joins them."""
