"""Questions that take many runs: how a result depends on parameters, and a mean to a tolerance."""
