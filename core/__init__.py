"""Numerics on arrays. Data flows distributions → basis → solvers → design → analysis → export."""
