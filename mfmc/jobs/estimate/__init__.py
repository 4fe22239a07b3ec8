"""`mfmc.estimate`: `call` checks, `stages` samples, and `summary` and `whole_error` conclude."""
