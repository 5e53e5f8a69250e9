"""What pip runs to build the package."""
