"""The jobs (load, call `core`, save) and the two ways to run them: Celery, or local processes."""
