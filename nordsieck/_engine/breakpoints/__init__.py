"""Finding the times at which a captured f is not smooth, so as to land on them."""
