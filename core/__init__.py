"""Numerics on arrays: inputs → surrogates → events → reliability → design, sizing, verification and answers."""
