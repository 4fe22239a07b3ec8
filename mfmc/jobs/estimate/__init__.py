"""`mfmc.estimate`: `call` checks, `stages` and `tolerance` sample, and the others conclude."""
