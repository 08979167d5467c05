"""The worked example of Cao, Roslan and Zhang."""

from jaxpricer.dynamics.model import Model
from jaxpricer.dynamics.state import State

PRINTED_TABLE_2 = {
    4: (517.89, 661.93, 464.79),
    12: (505.74, 648.32, 450.21),
    26: (502.61, 644.83, 446.42),
    52: (501.28, 643.37, 444.82),
}
"""The paper's strikes by observations and regime. They are shown for comparison, never used."""


def paper_example() -> tuple[Model, State]:
    """The model and the state of the paper's Table 1, starting in the first of its three regimes.

    Example:
        >>> import jaxpricer as jp
        >>> model, state = jp.paper_example()
        >>> model.regime_names
        ('contraction', 'trough', 'expansion')
        >>> state.variance, state.rate
        (0.05, 0.05)
    """
    model = Model(
        kappa=2.0,
        theta=[0.05, 0.075, 0.04],
        sigma=0.1,
        rho=-0.4,
        alpha=1.2,
        beta=[0.05, 0.04, 0.075],
        eta=0.01,
        generator=[[-1.0, 0.1, 0.9], [0.9, -1.0, 0.1], [0.5, 0.5, -1.0]],
        regime_names=["contraction", "trough", "expansion"],
    )
    return model, State(variance=0.05, rate=0.05, regime=0)
