"""Work at equal error beside other solvers, and the problems that the tests share."""
