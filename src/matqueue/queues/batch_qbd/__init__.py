"""Horváth's QBD queue with matrix-geometric batch arrivals and services."""
