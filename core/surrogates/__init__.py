"""From results to a model of each output: what a model is, its moments, the solvers, and the choice among them."""
