"""Fourier inversion of the sweep, for a whole surface of options at once.

The equations do not depend on the date, so one sweep out to the last expiry passes every other.
At each expiry it gives the transform on a set of frequencies, which serves all of its strikes.

Frequencies are taken in rounds of a few panels, each wider than the last. A round is kept up to
its first panel that is not smooth at some expiry, and the next goes on from there with narrower
ones. It ends when the rest of every expiry's integral is negligible.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpricer.dynamics.model import Model
from jaxpricer.numerics.affine import AffineSystem
from jaxpricer.numerics.algebra import Complexes, weighted_sum
from jaxpricer.numerics.oscillatory import NODES, Panels
from jaxpricer.numerics.riccati import solve_in_closed_form
from jaxpricer.numerics.stiff import StiffSolution, advance_y, integrate_stiff, start_stiff
from jaxpricer.pricing.dispatch import PricingState
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.sweep import equations

PANELS = 12
"""In a round. That many usually finish at the default tolerance, and fewer at a looser one."""

_MAX_ROUNDS = 100
# Shares of the tolerance, for each step of the sweep, each panel and the tail.
_STEP_SHARE, _PANEL_SHARE, _TAIL_SHARE = 0.2, 0.2, 0.1
_FINEST = 1e-13  # The least error that a lane can be held to.


class Spectrum(NamedTuple):
    """One expiry's transform: f(u) = values exp(i centres (u - the panel's middle))."""

    values: Array  # (parts, panels, NODES)
    centres: Array  # (parts, panels, 1)


class Payoff(Protocol):
    """A kind of option, as an integral over frequencies u >= 0 of the sweep's transform.

    The transform may come in several parts, each with its own lanes. A few more lanes, the
    anchors, give such things as the bond and the forward.
    """

    anchors: int
    outputs: int
    """How many integrals each row needs."""

    block: int
    """How many strikes are priced together."""

    panels: int
    tolerance: Array
    anchor_tolerance: Array

    def lanes(self, frequencies: Array) -> tuple[Array, Array, Array]:
        """Complex phi, and d and u at expiry: each part's frequencies, and then the anchors."""

    def kernel(self, frequencies: Array) -> Array:
        """The greatest weight that any strike puts on the transform."""

    def origins(self, anchors: Array) -> Array:
        """For each part, the point about which its transform is taken."""

    def width(self, frequency: Array) -> Array:
        """The width to try for a panel from here. No feature may hide between its nodes."""

    def hidden_tail(self, frequencies: Array, d: Array, variance: Array, maturity: Array) -> Array:
        """How far the transform might grow again beyond each frequency."""

    def integrals(
        self, panels: Panels, spectrum: Spectrum, anchors: Array
    ) -> Callable[[Array], Array]:
        """A function from a block of strikes to their integrals: (outputs, panels, strikes)."""


class Inverted(NamedTuple):
    """By row, along the last axis. A row that is not `resolved` holds nothing of use."""

    integrals: Array
    anchors: Array
    resolved: Array


class _Round(NamedTuple):
    integrals: Array  # (outputs, panels, rows)
    anchors: Array
    last_panel: Array  # For each row, the first panel after which its tail is negligible.
    errors: Array  # By panel, over the tolerance.
    solved: Array


def invert_surface(
    model: Model,
    states: PricingState,
    maturities: Array,
    strikes: Array,
    payoff: Payoff,
    numerics: Numerics,
) -> Inverted:
    """Integrate for rows in order of maturity. Those at zero are skipped.

    Neighbours with one maturity and one state share a transform. Differentiable in forward mode,
    if all such rows move together.
    """

    def add_round(
        carry: tuple[Inverted, Array, Array, Array],
    ) -> tuple[Inverted, Array, Array, Array]:
        total, frequency, share, rounds = carry
        panels = _lay_panels(payoff, frequency, share)
        found = _run_round(model, states, maturities, strikes, payoff, panels, numerics)
        kept = jnp.argmin(jnp.append(found.errors <= _PANEL_SHARE, False))
        is_kept = (np.arange(payoff.panels) < kept)[:, None] & ~total.resolved
        total = Inverted(
            total.integrals
            + reduce(jnp.add, jnp.where(is_kept, found.integrals, 0).swapaxes(0, 1)),
            jnp.where(total.resolved, total.anchors, found.anchors),
            total.resolved | (found.last_panel < kept),
        )
        share = jnp.where(kept < payoff.panels, share / 2, jnp.minimum(1.5 * share, 1))
        return total, panels.edges[kept], share, jnp.where(found.solved, rounds + 1, _MAX_ROUNDS)

    rows, zero = len(maturities), jnp.zeros(())
    nothing = Inverted(
        jnp.zeros((payoff.outputs, rows)),
        jnp.ones((payoff.anchors, rows), complex),
        maturities <= 0,
    )
    return jax.lax.while_loop(
        lambda carry: ~jnp.all(carry[0].resolved) & (carry[3] < _MAX_ROUNDS),
        add_round,
        (nothing, zero, zero + 1, jnp.zeros((), int)),
    )[0]


def widening(tolerance: Array, usual: float) -> Array:
    """How much wider than at the usual tolerance a panel of 16 nodes can be."""
    return jnp.minimum((tolerance / usual) ** (1 / 7), 3)


def _lay_panels(payoff: Payoff, start: Array, share: Array) -> Panels:
    def next_edge(edge: Array, _: None) -> tuple[Array, Array]:
        return edge + share * jax.lax.stop_gradient(payoff.width(edge)), edge

    return Panels(jax.lax.scan(next_edge, start, length=payoff.panels + 1)[1])


def _run_round(
    model: Model,
    states: PricingState,
    maturities: Array,
    strikes: Array,
    payoff: Payoff,
    panels: Panels,
    numerics: Numerics,
) -> _Round:
    frozen, rows = jax.lax.stop_gradient, np.arange(len(maturities))
    phi, d, u = payoff.lanes(panels.nodes.ravel())
    system = equations(Complexes(), model, jnp.stack([phi.real, phi.imag]))
    start = start_stiff(jnp.stack([d, jnp.zeros_like(d)]), u)
    kernel = frozen(payoff.kernel(panels.nodes) / payoff.tolerance)
    parts = (len(phi) - payoff.anchors) // kernel.size
    weights = jnp.append(
        jnp.tile(jnp.abs(kernel * panels.weights).ravel() / _STEP_SHARE, parts),
        jnp.full(payoff.anchors, 1 / jnp.maximum(frozen(payoff.anchor_tolerance), _FINEST)),
    )

    def d_at(maturity: Array) -> Array:
        """This only judges errors, so it need not come from the chosen solver."""
        return advance_y(solve_in_closed_form, *frozen((system.riccati, start.y, maturity)))[0].real

    last_d, least_variance = d_at(maturities[-1]), frozen(jnp.min(states.variance))
    keys = frozen(jnp.column_stack([maturities, *states]))
    starts_group = jnp.append(jnp.any(keys[1:] != keys[:-1], axis=1), True)

    def add_expiry(
        carry: tuple[_Round, StiffSolution, Array, Array],
    ) -> tuple[_Round, StiffSolution, Array, Array]:
        found, solution, time, first = carry
        maturity, state = maturities[first], PricingState(*(field[first] for field in states))
        end = 1 + jnp.argmax(starts_group & (rows >= first))
        # Re(d) falls, and may then rise. So a lane matters most at this expiry or at the last.
        d = d_at(maturity)
        importance = weights * jnp.exp(0.8 * least_variance * jnp.maximum(d, last_d))
        solution = integrate_stiff(numerics.solver, system, solution, maturity - time, importance)

        spectrum, anchors = _sample(payoff, panels, system, solution, state, maturity)
        weighted = frozen(spectrum.values) * kernel
        errors = jnp.sum(panels.errors(weighted), axis=0)
        edge = jnp.sum(jnp.max(jnp.abs(weighted[..., -3:]), axis=-1), axis=0)
        last_nodes = slice(NODES - 1, kernel.size, NODES)
        hidden = payoff.hidden_tail(panels.edges[1:], d[last_nodes], state.variance, maturity)
        tails = (edge + frozen(hidden) * jnp.abs(kernel[:, -1])) * panels.edges[1:]
        last_panel = jnp.argmax(jnp.append((tails <= _TAIL_SHARE) & solution.resolved, True))
        integrals = payoff.integrals(panels, spectrum, anchors)

        def add_block(number: Array, found: _Round) -> _Round:
            at = first + number * payoff.block

            def put(by_row: Array, new: Array) -> Array:
                new = jnp.broadcast_to(new, (*by_row.shape[:-1], payoff.block))
                return jax.lax.dynamic_update_slice_in_dim(by_row, new, at, -1)

            block = jax.lax.dynamic_slice_in_dim(strikes, at, payoff.block)
            return found._replace(
                integrals=put(found.integrals, integrals(block)),
                anchors=put(found.anchors, anchors[:, None]),
                last_panel=put(found.last_panel, last_panel),
            )

        # A last block runs on into later rows, which their own expiry then overwrites.
        found = jax.lax.fori_loop(0, -((first - end) // payoff.block), add_block, found)
        errors = jnp.where(solution.resolved, jnp.nan_to_num(errors, nan=np.inf), 0)
        found = found._replace(errors=jnp.maximum(found.errors, errors), solved=solution.resolved)
        return found, solution, maturity, end

    strikes = jnp.pad(strikes, (0, payoff.block))
    nothing = _Round(
        jnp.zeros((payoff.outputs, payoff.panels, len(strikes))),
        jnp.ones((payoff.anchors, len(strikes)), complex),
        jnp.full(len(strikes), payoff.panels),
        jnp.zeros(payoff.panels),
        jnp.asarray(True),
    )
    first = jnp.sum(maturities <= 0)
    found, *_ = jax.lax.while_loop(
        lambda carry: carry[3] < len(rows), add_expiry, (nothing, start, jnp.zeros(()), first)
    )
    integrals, anchors, last_panel = (by_row[..., : len(rows)] for by_row in found[:3])
    return _Round(integrals, anchors, last_panel, found.errors, found.solved)


def _sample(
    payoff: Payoff,
    panels: Panels,
    system: AffineSystem,
    solution: StiffSolution,
    state: PricingState,
    maturity: Array,
) -> tuple[Spectrum, Array]:
    """The transform in one state, with each panel's steady rotation taken out; and the anchors."""

    def by_panel(lanes: Array) -> Array:
        return lanes[..., : -payoff.anchors].reshape(*lanes.shape[:-1], -1, payoff.panels, NODES)

    of_state = solution.y[0] * state.variance + solution.y[1] * state.rate
    exponent, mixed = of_state + solution.level, weighted_sum(state.probabilities, solution.u)
    anchors = jnp.exp(exponent[-payoff.anchors :]) * mixed[-payoff.anchors :]
    turn = -payoff.origins(anchors)[:, None, None] * panels.nodes

    # The rotation is that of a path which stays in the panel's leading regime.
    staying = weighted_sum(system.loadings[..., None], solution.y_integral[:, None])
    phases = by_panel((of_state + staying).imag + system.offset[1] * maturity) + turn
    sizes = by_panel(jnp.abs(solution.u.real) + jnp.abs(solution.u.imag))
    leads = jnp.argmax(jnp.sum(sizes, axis=-1, keepdims=True), axis=0)
    phase = weighted_sum(np.arange(len(sizes))[:, None, None, None] == leads, phases)
    alive = jnp.max(sizes, axis=0) > 0
    spans = alive[..., 1:] & alive[..., :-1]
    rise, run = (
        jnp.sum(spans * jnp.diff(x), axis=-1, keepdims=True) for x in (phase, panels.nodes)
    )
    centres = jax.lax.stop_gradient(rise / jnp.maximum(run, 1e-300))

    turn -= centres * (panels.nodes - panels.middles)
    return Spectrum(jnp.exp(by_panel(exponent) + 1j * turn) * by_panel(mixed), centres), anchors
