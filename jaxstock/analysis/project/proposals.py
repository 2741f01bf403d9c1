"""Trial draws: standard normal, but for some that go far out to find a long tail or a plateau."""

from typing import NamedTuple

import numpy as np

CHUNK = 500
_WIDE = 0.2
_DEGREES = 4


class Noise(NamedTuple):
    """A fifth is Cauchy along one of the `axes`, unit rows. A `heavy` share is Student's t."""

    axes: np.ndarray
    heavy: float = 0.0

    @classmethod
    def along(cls, rows: np.ndarray, heavy: float = 0.0) -> "Noise":
        return cls(rows / np.linalg.norm(rows, axis=1, keepdims=True), heavy)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        noise = rng.standard_normal((CHUNK, self.axes.shape[1]))
        if not len(self.axes):
            return noise
        wide, heavy = round(_WIDE * CHUNK), round(self.heavy * CHUNK)
        along = self.axes[rng.integers(len(self.axes), size=wide)]
        far = 2 * rng.standard_cauchy(wide)
        noise[:wide] += (far - (noise[:wide] * along).sum(axis=1))[:, None] * along
        noise[wide : wide + heavy] /= np.sqrt(rng.chisquare(_DEGREES, (heavy, 1)) / _DEGREES)
        return noise

    @np.errstate(divide="ignore")
    def log_density(self, noise: np.ndarray) -> np.ndarray:
        """Less the normal's constant."""
        from scipy.special import gammaln, logsumexp

        squares, size = (noise**2).sum(axis=1), noise.shape[1]
        if not len(self.axes):
            return -0.5 * squares
        scores = noise @ self.axes.T
        cauchy = 0.5 * scores**2 - np.log1p((scores / 2) ** 2) - 0.5 * np.log(2 * np.pi)
        wide = np.log(_WIDE / len(self.axes)) + logsumexp(cauchy, axis=1)
        power = (_DEGREES + size) / 2
        student = gammaln(power) - gammaln(_DEGREES / 2) - size / 2 * np.log(_DEGREES / 2)
        student -= power * np.log1p(squares / _DEGREES)
        light = np.logaddexp(np.log(1 - _WIDE - self.heavy), wide) - 0.5 * squares
        return np.logaddexp(light, np.log(self.heavy) + student)
