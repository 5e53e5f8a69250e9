"""The Python side: arguments, callbacks, results and the front ends."""
