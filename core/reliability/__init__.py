"""Rare events of a fitted model: where they lie, and weighted samples that measure them."""
