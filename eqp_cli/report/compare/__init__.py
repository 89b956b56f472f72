"""What `galahad-eqp diff` does: reals are compared by tolerance, everything else exactly, and times not at all."""
