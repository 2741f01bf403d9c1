import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxstock as js
from jaxstock.analysis.sampling.frame import first_frame
from jaxstock.fitting import driver
from jaxstock.fitting.fit import live


def walk(size):
    """A stiff random walk with a drift, seen with error. Also its precision and its mean."""
    y = np.random.default_rng(0).normal(0.01 * np.arange(size), 1)

    def objective(p, data, phase):
        steps = (jnp.diff(p["state"]) - p["drift"]) / 0.02
        return 0.5 * jnp.sum(steps**2) + 0.5 * jnp.sum((y - p["state"]) ** 2)

    parameters = {"drift": js.Parameter(0.0), "state": js.Parameter(np.zeros(size), random=True)}
    steps = np.column_stack([-np.ones(size - 1), np.diff(np.eye(size), axis=0)]) / 0.02
    precision = steps.T @ steps + np.diag(np.append(0, np.ones(size)))
    mean = np.linalg.solve(precision, np.append(0, y))
    return js.fit(js.Model(objective, parameters)), precision, mean


@pytest.fixture(scope="module")
def long():
    return walk(600)


@pytest.mark.slow
def test_the_frame_whitens_the_joint_precision(long):
    for (fit, precision, _), sparse in ((walk(20), False), (long, True)):
        frame = first_frame(*driver.refit(*live(fit))[:2])
        assert (frame.precision is not None) == sparse
        slopes = jax.jit(lambda f: jax.jacrev(f.unbounded)(0 * f.centre, f.factor()))
        root = np.asarray(slopes(frame))
        assert_allclose(root.T @ precision @ root, np.eye(len(precision)), atol=1e-4)


@pytest.mark.tuned
def test_a_long_stiff_series_is_sampled_in_short_trajectories(long):
    fit, precision, mean = long
    posterior = js.sample(fit, chains=2, draws=400, warmup=150)
    sd, table = np.sqrt(np.diagonal(np.linalg.inv(precision))), posterior.table
    assert np.abs((table["mean"] - mean) / sd).max() < 0.2
    assert_allclose(table.sd, sd, rtol=0.15)
    # Scaling each state alone leaves a condition number of 10,000, and needs hundreds of steps.
    assert posterior.arrays["steps"].mean() < 40
