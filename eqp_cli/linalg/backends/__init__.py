"""One module for each library that factorizes a symmetric matrix. `choice.py` picks among them."""
