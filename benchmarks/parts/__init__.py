"""The parts of the benchmark. Each module has ``run(request)``, which returns its Markdown."""
