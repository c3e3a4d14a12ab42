"""Cui and Zhang's method: the orthonormal basis of correlated inputs, the sparse solver, and the designs."""
