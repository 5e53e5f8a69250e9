"""The parameters with respect to which a problem is differentiated."""

import copy
from typing import Any

from ..input.parameters import read_parameters
from ..input.problem import Problem


class Parameters:
    """The callbacks read them from our own array, since differencing changes it."""

    def __init__(self, args: tuple[Any, ...]) -> None:
        self.form, self.values = read_parameters(args)
        self._nominal = self.values.copy()

    def adapted(self, problem: Problem) -> Problem:
        """With callbacks that take that array."""
        wrapped, problem = self.form.wrapped, copy.copy(problem)
        problem.options = options = copy.copy(problem.options)
        problem.fun = wrapped(problem.fun, 2 + options.inplace)
        options.jac, options.preconditioner = (
            wrapped(options.jac, 2),
            wrapped(options.preconditioner, 3),
        )
        options.tstops, options.jumps = wrapped(options.tstops, 0), wrapped(options.jumps, 0)
        problem.events = [
            event._replace(function=wrapped(event.function, 2), action=wrapped(event.action, 2))
            for event in problem.events
        ]
        return problem

    def adopt(self, args: tuple[Any, ...]) -> tuple[Any, ...]:
        form, values = read_parameters(args)
        if form != self.form:
            raise ValueError(f"`args[0]` must still hold the same {self.values.size} parameters.")
        self.values[:] = self._nominal[:] = values
        return self.values, *args[1:]

    def restore(self) -> None:
        """After an exception in the middle of a difference."""
        self.values[:] = self._nominal
