"""One module for each format of a single matrix or vector. `load.py` recognises them."""
