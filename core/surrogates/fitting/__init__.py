"""Fitting one output: screening its results, choosing its form and its solvers, and describing the fit."""
