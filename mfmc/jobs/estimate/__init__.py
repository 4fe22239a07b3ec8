"""`mfmc.estimate`: `call` checks the request, `stages` samples, and `summary` concludes."""
