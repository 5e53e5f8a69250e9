"""Scripts as people write them, each for `odeint` and for `solve_ivp`."""

from typing import NamedTuple

FUNCTIONS = "odeint", "solve_ivp"
# The package that a script imports from, and what is added to its call.
SCIPY, IMPORTED, JIT = "SciPy", "import changed", "`jit=True`"
VARIANTS = {
    SCIPY: ("scipy.integrate", ""),
    IMPORTED: ("nordsieck", ""),
    JIT: ("nordsieck", ", jit=True"),
}


class Script(NamedTuple):
    text: str  # it defines f, y0 and t
    options: str = ""  # of both functions
    method: str = ""  # that it names to `solve_ivp`

    def source(self, function: str, package: str, added: str) -> str:
        if function == "odeint":
            arguments, call = "y, t", f"odeint(f, y0, t{self.options}{added})"
        else:
            options = self.options + (f', method="{self.method}"' if self.method else "") + added
            arguments, call = "t, y", f"solve_ivp(f, (t[0], t[-1]), y0, t_eval=t{options}).y.T"
        body = self.text.format(arguments=arguments, call=call)
        return f"import numpy as np\nfrom {package} import {function}\n{body}"


_PENDULUM = """
def f({arguments}, damping, gravity):
    angle, speed = y
    return [speed, -damping * speed - gravity * np.sin(angle)]

y0, t = [2.5, 0.0], np.linspace(0, 20, 201)
print({call}[-1])
"""

_KINETICS = """
def f({arguments}):
    a, b, c = y
    return [-0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2]

y0, t = [1.0, 0.0, 0.0], np.append(0, np.logspace(-5, 5, 100))
print({call}[-1])
"""

_EPIDEMICS = """
def f({arguments}, beta, sigma, gamma):
    s, e, i, r = y
    infections = beta * s * i
    return np.array([-infections, infections - sigma * e, sigma * e - gamma * i, gamma * i])

y0, t = [0.999, 0.0, 0.001, 0.0], np.linspace(0, 200, 201)
peaks = []
for beta in np.linspace(0.2, 1.0, 500):
    peaks.append({call}[:, 2].max())
print(max(peaks))
"""

_INVASION = """
x = np.linspace(0, 20, 400)
dx = x[1] - x[0]

def f({arguments}):
    curvature = np.empty_like(y)
    curvature[1:-1] = y[2:] - 2 * y[1:-1] + y[:-2]
    curvature[0] = 2 * (y[1] - y[0])
    curvature[-1] = 2 * (y[-2] - y[-1])
    return curvature / dx**2 + y * (1 - y)

y0, t = 0.05 + np.exp(-((x - 5) ** 2)), np.linspace(0, 5, 51)
print({call}[-1].mean())
"""

SCRIPTS = {
    "small": Script(_PENDULUM, ", args=(0.2, 9.81)"),
    "stiff": Script(_KINETICS, ", rtol=1e-6, atol=1e-10", "BDF"),
    "loop": Script(_EPIDEMICS, ", args=(beta, 0.2, 0.1), rtol=1e-6, atol=1e-9"),
    "PDE": Script(_INVASION, method="BDF"),
}
