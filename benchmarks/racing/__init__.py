"""The races: the solvers that enter, how they are measured, and how they are scored."""
