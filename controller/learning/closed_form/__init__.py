"""Training with no solver, for a site with one store and at most one peak charge."""
