"""Studies: sweeps, their cases, and running them."""
