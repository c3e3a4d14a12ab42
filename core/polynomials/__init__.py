"""Polynomials of the standardised inputs."""
