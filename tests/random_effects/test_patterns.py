"""A link between random effects is never missed, however small, and whatever was fitted before."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import jaxstock as js
from jaxstock.fisheries.likelihoods import normal
from jaxstock.fitting.fit import live
from jaxstock.random_effects.colouring import colours_of
from jaxstock.random_effects.coverage import Cover, missed_entries, read_matrix
from jaxstock.random_effects.structure import find_structure, variant

YEARS, STEP = 70, 1e-4
SEEN = np.random.default_rng(1).normal([[0.4], [0.2]], 0.3, (2, YEARS))


def stiff_walks(p, data, phase):
    """Two nearly constant walks. A number in the data links them, once the sd is small enough."""
    a, b, sd = p["a"], p["b"], p["sd"]
    link = jnp.where(sd < data["below"], data["link"], 0.0)
    steps = normal(a[1:], a[:-1], STEP).sum() + normal(b[1:], b[:-1], STEP).sum()
    return steps + normal(SEEN[0], a + link * b[::-1], sd).sum() + normal(SEEN[1], b, sd).sum()


WALK = js.Parameter(np.zeros(YEARS), random=True)
WALKS = js.Model(stiff_walks, {"sd": js.Parameter(0.5, lower=0.01), "a": WALK, "b": WALK})


def by_least_squares(link, sd):
    """The exact objective of that linear normal model, and the effects' Hessian."""
    eye, zero = np.eye(YEARS) / sd, np.zeros((YEARS, YEARS))
    step = np.diff(np.eye(YEARS), axis=0) / STEP
    design = np.block([[step, zero[1:]], [zero[1:], step], [eye, link * eye[::-1]], [zero, eye]])
    target = np.append(np.zeros(2 * YEARS - 2), SEEN / sd)
    q, r = np.linalg.qr(design)
    value = 0.5 * np.sum((target - q @ (q.T @ target)) ** 2) + np.log(np.abs(np.diag(r))).sum()
    constants = (YEARS - 1) * np.log(2 * np.pi * STEP**2) + 2 * YEARS * np.log(sd)
    return value + constants, design.T @ design


def assert_exact(fit, link):
    objective, hessian = by_least_squares(link, fit.estimates["sd"])
    assert fit.trusted and fit.objective == pytest.approx(objective, abs=1e-6)
    variances = fit.arrays["conditional_variance"][1:]
    assert_allclose(variances, np.diag(np.linalg.inv(hessian)), rtol=1e-5)
    assert_allclose(fit.joint_precision().toarray()[1:, 1:], hessian, rtol=1e-12)


@pytest.fixture(scope="module")
def unlinked():
    return js.fit(WALKS, {"link": 0.0, "below": np.inf})


@pytest.mark.slow
@pytest.mark.parametrize("link", [0.1, 0.3])
def test_a_fit_does_not_depend_on_the_one_before_it(unlinked, link):
    linked = js.fit(WALKS, {"link": link, "below": np.inf})
    assert_exact(linked, link)
    again = js.fit(WALKS, unlinked.data)
    structures = [variant(find_structure(live(f)[0]).structure) for f in (unlinked, linked, again)]
    assert structures[0] == structures[2] != structures[1]
    assert again.objective == unlinked.objective


@pytest.mark.slow
def test_a_refit_and_a_sweep_find_a_link_that_their_fit_lacked(unlinked):
    assert_exact(js.refit(unlinked, {"link": 0.1}), 0.1)
    for row in js.sweep(unlinked, {"link": [0.0, 0.1, 0.3]}).table.itertuples():
        assert row.objective == pytest.approx(by_least_squares(row.link, row.sd)[0], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("link", [0.1, 0.3])
def test_a_small_link_that_is_absent_at_the_start_is_found(link):
    assert_exact(js.fit(WALKS, {"link": link, "below": 0.4}), link)


@pytest.mark.slow
def test_a_link_past_a_threshold_is_found_beside_a_pinned_effect():
    rng = np.random.default_rng(1)
    rng.permutation(150)
    truth = rng.normal(size=150)
    first, second = rng.integers(0, 100, 600), rng.integers(100, 150, 600)
    y = truth[first] + truth[second] + rng.normal(0, 0.5, 600)

    def joint(u, sd, pin):
        seen = normal(u, 0.0, sd).sum() + normal(y, u[first] + u[second], 0.5).sum()
        penalty = 5 * jnp.sum(jnp.maximum(u[:100] + u[:100][::-1] - 1, 0) ** 3)
        return seen + normal(u[3], 0.1, pin) + penalty

    fit = js.fit(
        js.Model(
            lambda p, data, phase: joint(p["u"], p["sd"], data["pin"]),
            {"sd": js.Parameter(0.5, lower=0.01), "u": js.Parameter(np.zeros(150), random=True)},
        ),
        {"pin": 1e-8},
    )
    at = fit.estimates["u"], fit.estimates["sd"], 1e-8
    root = np.linalg.cholesky(jax.jit(jax.hessian(joint))(*at) / (2 * np.pi))
    assert fit.trusted
    assert fit.objective == pytest.approx(float(joint(*at)) + np.log(np.diag(root)).sum(), abs=1e-7)


@pytest.mark.parametrize("kind", ["band", "sparse"])
@pytest.mark.parametrize("seed", range(20))
def test_any_one_entry_outside_a_pattern_is_found_beside_huge_ones(kind, seed):
    rng, size = np.random.default_rng(seed), 60
    if kind == "band":
        order = rng.permutation(size)
        rank = np.argsort(order)
        known, cover = np.abs(rank - rank[:, None]) <= 2, Cover.of_band(2, order)
    else:
        # Two variables are linked to most of the others.
        known = rng.random((size, size)) < np.where(np.arange(size) < 2, 0.8, 0.03)
        known = known | known.T | np.eye(size, dtype=bool)
        cover = Cover.of_entries(colours_of(sparse.csr_array(known)), *known.nonzero())
    matrix = known * 10.0 ** rng.uniform(0, 12, known.shape)
    matrix += matrix.T
    assert not list(missed_entries(lambda rows: rows @ matrix, cover))
    assert (read_matrix(lambda rows: rows @ matrix, cover).toarray() == matrix).all()
    row, column = rng.choice(np.argwhere(~known))
    matrix[row, column] = matrix[column, row] = 1e-3
    found = np.concatenate(list(missed_entries(lambda rows: rows @ matrix, cover)), axis=1)
    assert {frozenset(entry) for entry in found.T.tolist()} == {frozenset((row, column))}
