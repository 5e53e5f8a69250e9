"""A search over the engine's constants, by work at equal error. It changes no source."""
