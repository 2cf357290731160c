"""The momentum and the energy that the fields give each species in a step.

They move the values that the corrections conserve. A species gains momentum at the rate q ∫ n E dx,
and energy at the rate q ∫ J·E dx. In the plasma's own field the totals stay as they are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qpcorrect.lowrank.factors import LowRank
from qpcorrect.vlasov.model.plasma import Balance, Plasma


class Node(NamedTuple):
    """A point of a quadrature rule on one step. It lies at the time t + fraction·dt."""

    fraction: float
    weight: float


def has_moving_targets(plasma: Plasma) -> bool:
    return len(plasma.components) > 1 or plasma.driver.function is not None


def after_work(
    plasma: Plasma,
    targets: Balance,
    ends: tuple[Sequence[LowRank], Sequence[LowRank]],
    t: float,
    dt: float,
    rule: Sequence[Node],
) -> Balance:
    """The targets after a step between the states at its `ends`, with n and J linear in t."""
    components = plasma.components
    first, last = (
        [one.representation.density_and_current(state) for one, state in zip(components, states)]  # noqa: B905
        for states in ends
    )
    whole, each = targets.whole, list(targets.each)
    for fraction, weight in rule:
        moments = [start + fraction * (end - start) for start, end in zip(first, last, strict=True)]
        own = plasma.grid.field(plasma.charge_density([sums[0] for sums in moments]))
        external = np.zeros(own.shape)
        if plasma.driver.function is not None:
            external = plasma.driver.external_field(t + fraction * dt)
        measure = weight * dt * plasma.grid.x.cell
        for k, (component, sums) in enumerate(zip(components, moments, strict=True)):
            density, current = sums[0], sums[1:]
            impulse = component.charge * measure * external
            whole = whole._replace(
                momentum=whole.momentum + impulse @ density,
                energy=whole.energy + float(np.vdot(impulse, current)),
            )
            kick = component.acceleration * measure * (own + external)
            each[k] = each[k]._replace(
                flow=each[k].flow + kick @ density,
                energy=each[k].energy + float(np.vdot(kick, current)),
            )
    return Balance(whole, each)
