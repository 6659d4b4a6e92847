"""Stored runs and the tidy frames made from them. Nothing here imports a solver."""
