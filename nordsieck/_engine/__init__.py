"""The compiled stepper and the loop that drives it."""
