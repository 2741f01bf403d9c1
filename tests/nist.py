"""NIST's nonlinear regressions, as models that minimise n/2 log(SS)."""

import re

import jax
import jax.numpy as jnp
import numpy as np

import jaxstock as js

exp, pi = jnp.exp, np.pi


def rational(b, x):
    degree = len(b) // 2
    return sum(b[i] * x**i for i in range(degree + 1)) / (
        1 + sum(b[degree + i] * x**i for i in range(1, degree + 1))
    )


def seasons(b, x):
    waves = ((12, b[1], b[2]), (b[3], b[4], b[5]), (b[6], b[7], b[8]))
    return b[0] + sum(
        c * jnp.cos(2 * pi * x / period) + s * jnp.sin(2 * pi * x / period)
        for period, c, s in waves
    )


def peaks(b, x):
    bumps = sum(b[i] * exp(-(((x - b[i + 1]) / b[i + 2]) ** 2)) for i in (2, 5))
    return b[0] * exp(-b[1] * x) + bumps


CURVES = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD Misra1a": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Chwirut1 Chwirut2": lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": seasons,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss1 Gauss2 Gauss3": peaks,
    "Hahn1 Kirby2 Thurber": rational,
    "Lanczos1 Lanczos2 Lanczos3": lambda b, x: sum(b[i] * exp(-b[i + 1] * x) for i in (0, 2, 4)),
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x: b[0] - b[1] * x[0] * exp(-b[2] * x[1]),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - jnp.arctan(b[2] / (x - b[3])) / pi,
}
CURVES = {name: curve for names, curve in CURVES.items() for name in names.split()}


class Regression:
    """One problem: its data, its two starts, and the certified values and standard deviations."""

    def __init__(self, folder, name):
        lines = (folder / f"{name}.dat").read_text().splitlines()
        table = np.array([x.split()[2:] for x in lines if re.match(r"\s*b\d+ +=", x)], dtype=float)
        y, *x = np.loadtxt(lines[60:]).T
        self.data = {"y": np.log(y), "x": np.array(x)} if name == "Nelson" else {"y": y, "x": x[0]}
        self.curve, self.starts = CURVES[name], table.T[:2]
        self.certified, self.sd = table.T[2:]

    def objective(self, p, data, phase):
        residual = data["y"] - self.curve(p["b"], data["x"])
        return 0.5 * residual.size * jnp.log(jnp.sum(residual**2))

    def fit(self, start, **options):
        model = js.Model(self.objective, {"b": js.Parameter(self.starts[start])})
        return js.fit(model, self.data, **options)

    def errors(self):
        """At the certified values: by NIST's formula, and from the exact Hessian.

        NIST leaves out the residuals' curvature, and divides by n - p where a likelihood has n.
        """

        def derivatives(b):
            def curve(b):
                return self.curve(b, self.data["x"])

            return curve(b), jax.jacfwd(curve)(b), jax.jacfwd(jax.jacfwd(curve))(b)

        fitted, slope, bend = map(np.asarray, jax.jit(derivatives)(self.certified))
        residual, (count, size) = self.data["y"] - fitted, slope.shape
        unit = 1 / np.linalg.norm(slope, axis=0)

        def spread(matrix, divisor):
            inverse = np.linalg.inv(matrix * unit * unit[:, None])
            return unit * np.sqrt(np.diag(inverse) * (residual @ residual) / divisor)

        plain = slope.T @ slope
        return spread(plain, count - size), spread(plain - np.tensordot(residual, bend, 1), count)
