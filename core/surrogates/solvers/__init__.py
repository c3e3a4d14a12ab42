"""The ways to fit a continuous model, behind one interface."""
