"""Ways to solve with K = [G A'; A 0], and the test of their factors against K itself.

From the data to a solve: `KKT` is K in the user's units. `System` is K scaled. `KKTFactors` are factors of a matrix
near that. `Inverse` solves with those factors once the probe has passed them. `Projector` is an Inverse as CG calls it.
"""
