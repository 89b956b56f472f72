"""One module for each format of a whole problem. `load.py` recognises them, and `save.py` chooses one by extension."""
