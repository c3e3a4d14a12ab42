"""The web page and the report: one set of templates, rendered on the server."""
