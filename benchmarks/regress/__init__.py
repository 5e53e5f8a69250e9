"""Cases for pytest-benchmark, which ``make bench-regress`` runs."""
