"""Correct a step of all species: each by its own QPs, or all their square roots together."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from math import nan
from typing import Any, NamedTuple

from qpcorrect.arrays import norm
from qpcorrect.correction.attempts import Attempt, Carryover, SolveRow, Unverified, plans_for
from qpcorrect.correction.corrector import Correction, Corrector
from qpcorrect.correction.options import METHODS, SQUARE_ROOT, Positivity
from qpcorrect.correction.restoring import Restorer
from qpcorrect.errors import CorrectionError
from qpcorrect.lowrank.factors import LowRank, Triplets
from qpcorrect.qp.plan import Plan
from qpcorrect.storage.records import to_rows
from qpcorrect.vlasov.model.invariants import own_conserved, remainder_conserved, root_misses
from qpcorrect.vlasov.model.plasma import Balance, Plasma
from qpcorrect.vlasov.model.work import has_moving_targets
from qpcorrect.vlasov.settings import RunSettings
from qpcorrect.vlasov.species import ALL


class Step(NamedTuple):
    """A step that is to be corrected. Its sequences have one item for each species."""

    number: int
    t: float
    states: Sequence[Triplets]  # not yet truncated
    ranks: Sequence[int]
    targets: Balance


class PlasmaCorrector(ABC):
    """What a time loop needs of a correction."""

    plans: Sequence[Plan]

    @abstractmethod
    def prepare(self, states: Sequence[LowRank]) -> None:
        """Compile and load what the first correction would otherwise wait for."""

    @abstractmethod
    def correct(
        self, step: Step, memories: list[Carryover], log: list[SolveRow]
    ) -> list[Correction]:
        """Each species' correction. It updates the `memories`, and logs also a QP that fails."""


def corrector_for(
    plasma: Plasma, settings: RunSettings, targets: Balance
) -> PlasmaCorrector | None:
    if settings.correction == "none":
        Corrector(**settings.pick(Positivity))  # a wrong solver is reported all the same
        return None
    if settings.square_root:
        return _RootsTogether(plasma, settings)
    return _OneByOne(plasma, settings, targets)


class _OneByOne(PlasmaCorrector):
    """A `Corrector` for each species.

    That with the most energy comes last, since the others move the field. It gets what they leave
    of the total momentum and energy.
    """

    def __init__(self, plasma: Plasma, settings: RunSettings, targets: Balance) -> None:
        self._plasma = plasma
        self._method = METHODS[settings.correction]
        given: dict[str, Any] = settings.pick(Positivity) | {"max_rank": settings.max_rank}
        given["move_bases"] = settings.correct_at == "outputs" or settings.move_bases
        self._correctors = [
            Corrector(settings.correction, conserve=self._conserved(targets, k, {}), **given)
            for k in range(len(plasma.components))
        ]
        self.plans = self._correctors[0].plans

    def prepare(self, states: Sequence[LowRank]) -> None:
        for corrector, state in zip(self._correctors, states, strict=True):
            corrector.prepare(state)

    def correct(
        self, step: Step, memories: list[Carryover], log: list[SolveRow]
    ) -> list[Correction]:
        components = self._plasma.components
        energies = [one.mass * sums.energy for one, sums in zip(components, step.targets.each)]  # noqa: B905
        results: dict[int, Correction] = {}
        for k in sorted(range(len(components)), key=energies.__getitem__):
            name = components[k].name
            corrector = self._correctors[k]
            corrector.memory = memories[k]
            if has_moving_targets(self._plasma):
                done = {other: result.state for other, result in results.items()}
                corrector.retarget(self._conserved(step.targets, k, done))
            try:
                result = results[k] = corrector.correct_trusted(step.states[k], step.ranks[k])
            except CorrectionError as error:
                log += to_rows(
                    error.solves.assign(step=step.number, t=step.t, species=name), SolveRow
                )
                error.args = (f"{self._plasma.label(components[k])}{error}",)
                raise
            log += [one.row(step.number, step.t, result.method, name) for one in result.attempts]
            memories[k] = corrector.memory
        return [results[k] for k in range(len(components))]

    def _conserved(
        self, targets: Balance, index: int, done: dict[int, LowRank]
    ) -> list[object] | None:
        if not self._method.conserves_moments:
            return None
        plasma = self._plasma
        with_energy = self._method.conserves_energy
        if len(done) == len(plasma.components) - 1:
            return [*remainder_conserved(plasma, targets, done, index, with_energy)]
        return [*own_conserved(plasma.components[index], targets.each[index], with_energy)]


class _RootsTogether(PlasmaCorrector):
    """Restores every invariant in one least change of all the S. No bound has to be kept."""

    def __init__(self, plasma: Plasma, settings: RunSettings) -> None:
        self._plasma = plasma
        self._restorer = Restorer(plans_for(settings))
        self.plans = self._restorer.plans

    def prepare(self, states: Sequence[LowRank]) -> None:
        self._restorer.prepare()

    def correct(
        self, step: Step, memories: list[Carryover], log: list[SolveRow]
    ) -> list[Correction]:
        names = self._plasma.names
        roots = [state.leading(rank) for state, rank in zip(step.states, step.ranks, strict=True)]
        attempts: list[Attempt] = []
        try:
            misses = root_misses(self._plasma, step.targets, roots)
            restored = self._restorer.restored(roots, misses, attempts)
        except Unverified as failure:
            raise CorrectionError(
                f"sqrt could not restore the invariants: {failure}. Raise max_rank, or lower dt"
            ) from None
        finally:
            served = ALL if names[1:] else names[0]
            log += [one.row(step.number, step.t, SQUARE_ROOT, served) for one in attempts]
        accepted = attempts[-1] if attempts else None
        return [
            Correction(
                new,
                norm(new.S - old.S),
                nan,
                accepted,
                [] if k else attempts,
                SQUARE_ROOT,
                step.number,
            )
            for k, (old, new) in enumerate(zip(roots, restored, strict=True))
        ]
