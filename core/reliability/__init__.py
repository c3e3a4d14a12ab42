"""The probability of an event under the models: where its chips lie, and weighted samples that measure them."""
