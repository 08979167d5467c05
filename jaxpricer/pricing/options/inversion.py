"""Fourier inversion of the sweep, for a whole surface of options at once.

A `Payoff` writes each price as an integral over frequencies,

    int_0^inf Re[f(u) exp(-i u x) h(u)] du,

with f the transform that the sweep gives at the option's expiry, x its strike, and h the transform
of its payoff. Three things keep a surface nearly as cheap as its longest option:

- The equations do not depend on the date, so one sweep to the last expiry passes every other.
- f does not depend on the strike, so an expiry's values serve all of its strikes.
- `numerics/oscillatory.py` integrates exp(-i u x) exactly, so a far strike needs no more nodes.

How far the integral must run, and how finely, is not known in advance. So there are three loops:

    invert_surface   takes the frequencies in rounds of a few panels, each wider than the last
      _run_round     sweeps one round's frequencies through the expiries in turn
        add_block    integrates over those panels for a block of one expiry's strikes

A round is kept up to its first panel on which f is not smooth at some expiry. The next round goes
on from there, with narrower panels. A row is done when the rest of its integral is negligible.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Inexact, Int

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import PricingState
from jaxpricer.numerics.algebra import Complexes, weighted_sum
from jaxpricer.numerics.oscillatory import NODES, Panels
from jaxpricer.numerics.riccati import solve_in_closed_form
from jaxpricer.numerics.shapes import ByRow, Flag, Floats, Integer, Scalar, Variances
from jaxpricer.numerics.stiff import StiffSolution, advance_y, integrate_stiff, start_stiff
from jaxpricer.pricing.options.payoff import Anchors, Payoff, Spectrum
from jaxpricer.pricing.settings import Numerics
from jaxpricer.pricing.sweep import equations

_MAX_ROUNDS = 100  # One or two are usual. After this many, the remaining rows are refused.
# The shares of the tolerance for one step of the sweep, one panel, and the tail. There are many
# steps and panels, but each estimate is far above the true error. The shares are empirical, and
# benchmarks/option_accuracy.py checks them.
_STEP_SHARE, _PANEL_SHARE, _TAIL_SHARE = 0.2, 0.2, 0.1
_FINEST = 1e-13  # The least error that a lane can be held to, given rounding.
_TRUSTED_DECAY = 0.8  # A margin: only this share of d v is relied on to damp a lane's error.


class Inverted(NamedTuple):
    """A row that is not `resolved` holds nothing of use."""

    integrals: Float[Array, "outputs rows"]
    anchors: Complex[Array, "anchors rows"]
    resolved: Bool[Array, " rows"]


class _Round(NamedTuple):
    """What one round finds, before any of it is accepted."""

    integrals: Float[Array, "outputs panels rows"]
    anchors: Complex[Array, "anchors rows"]
    last_panel: Int[Array, " rows"]  # The first after which the row's tail is negligible.
    errors: Float[Array, " panels"]  # The worst at any expiry, over the tolerance.
    solved: Flag  # Whether the sweep met its own tolerance.


class _OverFrequencies(NamedTuple):
    """The state of the outer loop."""

    total: Inverted
    frequency: Scalar  # Where the next round starts.
    share: Scalar  # Of the payoff's own widths, for the next panels.
    rounds: Integer


class _OverExpiries(NamedTuple):
    """The state of the loop within a round."""

    found: _Round
    solution: StiffSolution
    time: Scalar  # How far the sweep has come.
    row: Integer  # The first of the next expiry.


def invert_surface(
    model: Model,
    states: PricingState,
    maturities: ByRow,
    strikes: ByRow,
    payoff: Payoff,
    numerics: Numerics,
) -> Inverted:
    """Integrate for rows in order of maturity. Those at zero are skipped.

    Neighbouring rows with one maturity and one state share the first one's transform. So a
    derivative, which is in forward mode, must move the maturity and state of all of them alike.
    """

    def add_round(now: _OverFrequencies) -> _OverFrequencies:
        panels, total = _lay_panels(payoff, now.frequency, now.share), now.total
        found = _run_round(_Lanes(model, payoff, panels), states, maturities, strikes, numerics)
        # The number of panels before the first that fails.
        kept = jnp.argmin(jnp.append(found.errors <= _PANEL_SHARE, False))
        is_kept = (np.arange(payoff.panels) < kept)[:, None] & ~total.resolved
        # XLA's own sum over this axis is several times slower.
        added = reduce(jnp.add, jnp.where(is_kept, found.integrals, 0).swapaxes(0, 1))
        total = Inverted(
            total.integrals + added,
            jnp.where(total.resolved, total.anchors, found.anchors),
            total.resolved | (found.last_panel < kept),
        )
        # Halve the widths after a failure, and let them recover after a success.
        share = jnp.where(kept < payoff.panels, now.share / 2, jnp.minimum(1.5 * now.share, 1))
        rounds = jnp.where(found.solved, now.rounds + 1, _MAX_ROUNDS)
        return _OverFrequencies(total, panels.edges[kept], share, rounds)

    rows = len(maturities)
    integrals = jnp.zeros((payoff.outputs, rows))
    nothing = Inverted(integrals, jnp.ones((payoff.anchors, rows), complex), maturities <= 0)
    start = _OverFrequencies(nothing, jnp.zeros(()), jnp.ones(()), jnp.zeros((), int))
    return jax.lax.while_loop(
        lambda now: ~jnp.all(now.total.resolved) & (now.rounds < _MAX_ROUNDS), add_round, start
    ).total


def _lay_panels(payoff: Payoff, start: Scalar, share: Scalar) -> Panels:
    def next_edge(edge: Array, _: None) -> tuple[Array, Array]:
        return edge + share * jax.lax.stop_gradient(payoff.width(edge)), edge

    return Panels(jax.lax.scan(next_edge, start, length=payoff.panels + 1)[1])


def _run_round(
    sweep: "_Lanes", states: PricingState, maturities: ByRow, strikes: ByRow, numerics: Numerics
) -> _Round:
    """Sweep through the expiries in turn, and integrate over these panels for each one's rows."""
    frozen, payoff, rows = jax.lax.stop_gradient, sweep.payoff, np.arange(len(maturities))
    last_d, least_variances = sweep.d_at(maturities[-1]), frozen(jnp.min(states.variances, axis=0))
    # A group is a run of rows with one maturity and one state.
    keys = frozen(jnp.column_stack([maturities, *states]))
    ends_group = jnp.append(jnp.any(keys[1:] != keys[:-1], axis=1), True)
    strikes = jnp.pad(strikes, (0, payoff.block))

    def add_expiry(carry: _OverExpiries) -> _OverExpiries:
        found, solution, time, first = carry
        maturity, state = maturities[first], PricingState(*(field[first] for field in states))
        end = 1 + jnp.argmax(ends_group & (rows >= first))
        # A lane's error reaches a price times exp(d v), at this expiry and at every later one.
        # Re(d) falls with time and may then rise, so it is largest at this expiry or at the last.
        d = sweep.d_at(maturity)
        decay = jnp.exp(_TRUSTED_DECAY * weighted_sum(least_variances, jnp.maximum(d, last_d)))
        solution = integrate_stiff(
            numerics.solver, sweep.system, solution, maturity - time, sweep.weights * decay
        )

        spectrum, anchors = sweep.sample(solution, state, maturity)
        errors, tails = sweep.judge(*frozen((spectrum, d, state.variances, maturity)))
        # If the sweep itself failed, keep the earlier expiries' panels. `solved` ends the rounds.
        errors = jnp.where(solution.resolved, jnp.nan_to_num(errors, nan=np.inf), 0)
        found = found._replace(errors=jnp.maximum(found.errors, errors), solved=solution.resolved)
        last_panel = jnp.argmax(jnp.append((tails <= _TAIL_SHARE) & solution.resolved, True))
        integrals = payoff.integrals(sweep.panels, spectrum, anchors)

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

        # Blocks have one size, so the last runs on into later rows. Their own expiry overwrites it.
        blocks = -((first - end) // payoff.block)
        found = jax.lax.fori_loop(0, blocks, add_block, found)
        return _OverExpiries(found, solution, maturity, end)

    nothing = _Round(
        integrals=jnp.zeros((payoff.outputs, payoff.panels, len(strikes))),
        anchors=jnp.ones((payoff.anchors, len(strikes)), complex),
        last_panel=jnp.full(len(strikes), payoff.panels),
        errors=jnp.zeros(payoff.panels),
        solved=jnp.asarray(True),
    )
    start = _OverExpiries(nothing, sweep.start, jnp.zeros(()), jnp.sum(maturities <= 0))
    found = jax.lax.while_loop(lambda now: now.row < len(rows), add_expiry, start).found
    integrals, anchors, last_panel = (by_row[..., : len(rows)] for by_row in found[:3])
    return _Round(integrals, anchors, last_panel, found.errors, found.solved)


class _Lanes:
    """The sweep's equations on one round's frequencies.

    Attributes:
        kernel: The payoff's, at each node and over the tolerance.
        weights: What an error in each lane adds to a price, over a step's share of the tolerance.
    """

    def __init__(self, model: Model, payoff: Payoff, panels: Panels) -> None:
        frozen = jax.lax.stop_gradient
        phi, d, u = payoff.lanes(panels.nodes.ravel())
        self.payoff, self.panels = payoff, panels
        self.system = equations(Complexes(), model, jnp.stack([phi.real, phi.imag]))
        self.start = start_stiff(jnp.vstack([d, jnp.zeros_like(phi)]), u)
        self.kernel = frozen(payoff.kernel(panels.nodes) / payoff.tolerance)
        parts = (len(phi) - payoff.anchors) // self.kernel.size
        self.weights = jnp.append(
            jnp.tile(jnp.abs(self.kernel * panels.weights).ravel() / _STEP_SHARE, parts),
            jnp.full(payoff.anchors, 1 / jnp.maximum(frozen(payoff.anchor_tolerance), _FINEST)),
        )

    def d_at(self, maturity: Scalar) -> Float[Array, "variances lanes"]:
        """Re(d). It only judges errors, so it need not come from the chosen solver."""
        terms = jax.lax.stop_gradient((self.system.riccati, self.start.y, maturity))
        return advance_y(solve_in_closed_form, *terms)[:-1].real

    def sample(
        self, solution: StiffSolution, state: PricingState, maturity: Scalar
    ) -> tuple[Spectrum, Anchors]:
        """The transform in one state, less each panel's steady rotation; and the anchors."""
        nodes, at_anchors = self.panels.nodes, slice(-self.payoff.anchors, None)
        of_state = weighted_sum(state.factors, solution.y)
        exponent, mixed = of_state + solution.level, weighted_sum(state.probabilities, solution.u)
        anchors = jnp.exp(exponent[at_anchors]) * mixed[at_anchors]
        origins = self.payoff.origins(anchors)[:, None, None]
        turn = -origins * nodes

        # The transform's own phase is known only up to 2 pi, so its rate of rotation cannot be read
        # from the nodes. The phase of a path that stays in one regime is known in full. Take that
        # of the panel's largest regime, and its mean slope over the lanes that are not dropped.
        staying = weighted_sum(self.system.loadings[..., None], solution.y_integral[:, None])
        phases = self._by_panel((of_state + staying).imag + self.system.offset[1] * maturity) + turn
        sizes = self._by_panel(jnp.abs(solution.u.real) + jnp.abs(solution.u.imag))
        leader = jnp.argmax(jnp.sum(sizes, axis=-1, keepdims=True), axis=0)
        phase = weighted_sum(np.arange(len(sizes))[:, None, None, None] == leader, phases)
        alive = jnp.max(sizes, axis=0) > 0
        spans = alive[..., 1:] & alive[..., :-1]
        rise, run = (jnp.sum(spans * jnp.diff(x), axis=-1, keepdims=True) for x in (phase, nodes))
        # A lone lane has no slope. It still turns with the origin, and must not pass for steady.
        centres = jax.lax.stop_gradient(jnp.where(run > 0, rise / run, -origins))

        turn -= centres * (nodes - self.panels.middles)
        values = jnp.exp(self._by_panel(exponent) + 1j * turn) * self._by_panel(mixed)
        return Spectrum(values, centres), anchors

    def judge(
        self, spectrum: Spectrum, d: Floats, variances: Variances, maturity: Scalar
    ) -> tuple[Float[Array, " panels"], Float[Array, " panels"]]:
        """Each panel's error, and the size of the integral beyond it, over the tolerance."""
        weighted, ends = spectrum.values * self.kernel, self.panels.edges[1:]
        # The integrand falls at least as 1 / u^2, so its tail is at most u times its present size.
        # That size is the largest at a panel's last three nodes, or a later peak if one may come.
        seen = jnp.sum(jnp.max(jnp.abs(weighted[..., -3:]), axis=-1), axis=0)
        hidden = self.payoff.hidden_tail(ends, self._by_panel(d)[:, 0, :, -1], variances, maturity)
        tails = (seen + jax.lax.stop_gradient(hidden) * jnp.abs(self.kernel[:, -1])) * ends
        return jnp.sum(self.panels.errors(weighted), axis=0), tails

    def _by_panel(
        self, lanes: Inexact[Array, "*first lanes"]
    ) -> Inexact[Array, "*first parts panels nodes"]:
        """Without the anchors, and with the other lanes sorted into parts and panels."""
        shape = (*lanes.shape[:-1], -1, self.payoff.panels, NODES)
        return lanes[..., : -self.payoff.anchors].reshape(shape)
