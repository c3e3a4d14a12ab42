"""Runs simulations on the user's machine for the points that a study hands out."""
