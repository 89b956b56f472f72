"""Ways to solve with K = [G A'; A 0], and the test of their factors against K itself."""
