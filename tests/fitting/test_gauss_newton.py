"""The default optimiser, on problems whose answers are known."""

import numpy as np

from jaxpricer.fitting import gauss_newton as module
from jaxpricer.fitting.gauss_newton import gauss_newton
from jaxpricer.fitting.loss import Point


def valley(w):
    """Rosenbrock's, with steeper walls. Its floor is a parabola, and its minimum is at (1, 1)."""
    x, y = w
    return np.array([100 * (y - x * x), 1 - x]), np.array([[-200 * x, 100], [-1, 0]])


def path(problem, start, high=(5, 5)):
    """The points tried, until the optimiser is stuck or expects no more."""
    optimizer, w = gauss_newton(np.array([-5.0, -5.0]), np.array(high, float)), np.array(start)
    state, points = optimizer.init(w), []
    while len(points) < 300:
        points.append(Point(w, *problem(w), days=None))
        updates, state = optimizer.update(points[-1].gradient, state, w, point=points[-1])
        if np.isnan(updates).any() or state.promised < 1e-24:
            break
        w = w + updates
    return np.array([point.w for point in points])


def test_bending_the_step_shortens_the_way_along_a_curved_valley(monkeypatch):
    bent = path(valley, [-1.2, 1.0])
    monkeypatch.setattr(module, "_MOST_BEND", 0)
    straight = path(valley, [-1.2, 1.0])
    np.testing.assert_allclose([bent[-1], straight[-1]], 1, rtol=1e-9)
    assert len(bent) < len(straight) / 2


def test_a_bound_is_reached_and_never_passed():
    tried = path(valley, [-1.2, 1.0], high=(0.5, 5))
    assert tried[:, 0].max() <= 0.5 + 1e-15
    np.testing.assert_allclose(tried[-1], [0.5, 0.25], rtol=1e-7)


def test_a_step_that_cannot_be_priced_is_taken_back():
    def with_a_hole(w):
        return (w - 2) * (np.nan if 0.7 < w[0] < 0.8 else 1), np.eye(2)

    tried = path(with_a_hole, [0.3, 0.3])
    assert 0.7 < tried[1, 0] < 0.8
    np.testing.assert_allclose(tried[-1], 2)


def test_it_gives_up_where_no_step_helps():
    assert len(path(lambda w: (1 + np.abs(w), np.eye(2)), [0.0, 0.0])) < 15
    assert len(path(lambda w: (w * np.nan, np.eye(2)), [0.0, 0.0])) == 1
