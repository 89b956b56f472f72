"""One module for each file format. `load.py` recognises them, and `save.py` chooses one by extension."""
