"""`mfmc.limit`: `call` checks the request, `ladder` samples, and `climbing` decides what."""
