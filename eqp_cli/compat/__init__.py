"""The option and information dictionaries of `galahad.eqp`, for the drop-in module."""
