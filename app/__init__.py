"""The HTTP API and the `sigmaloop-server` command."""
