"""`Change`: other solvers at some places of a program, as rules of a swap and as code to paste."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from qpcorrect.programs.advising.choices import Choice
from qpcorrect.programs.advising.families import Family
from qpcorrect.programs.swapping.rules import Place, Rule
from qpcorrect.qp.libraries.library import find_reader

_IMPORT = "import qpcorrect as qc"


class Change(NamedTuple):
    """The choice for each of the families that change, among `all_families` of the program."""

    choices: Mapping[Family, Choice]
    all_families: Sequence[Family]
    program_speedup: float

    @property
    def can_be_applied(self) -> bool:
        return all(family.can_be_swapped for family in self.choices)

    @property
    def is_everywhere(self) -> bool:
        """Whether it is one choice for all places, so that one swap around the program makes it."""
        return len(self.choices) == len(self.all_families) and len({*self.choices.values()}) == 1

    def rules(self) -> list[Rule]:
        """They name a line only where other calls of the same library are to go elsewhere."""
        places = defaultdict(list)
        for family, choice in self.choices.items():
            site = family.site
            alike = [other for other in self.all_families if other.site.library == site.library]
            if all(self.choices.get(other) == choice for other in alike):
                places[choice].append(Place(site.library))
            else:
                places[choice].append(Place(site.library, site.file, site.line))
        return [choice.rule(where) for choice, where in places.items()]


def lines_for(families: Sequence[Family], choice: Choice) -> str:
    """The code that gives these families the choice: ``solver=`` if they take it, or a swap."""
    library = next((one for one in families if not one.is_direct), families[0]).site.library
    if all(family.takes(choice) for family in families):
        return "\n".join([_IMPORT] * choice.is_ours + [f"solver={choice.code(library)}"])
    if not families[0].can_be_swapped:
        arguments = find_reader(library)[1].arguments
        return (
            f'{_IMPORT}\nsolve = qc.in_place_of("{library}", {choice.code(library)})  # once\n'
            f"x = solve({arguments}).x  # each time, with all the data; check its .status"
        )
    arguments = choice.code(library)
    readers = [f'"{name}"' for name in _readers(families)]
    if len(readers) > 1:
        arguments += f", replacing=[{', '.join(readers)}]"
    elif readers:
        arguments += f", replacing={readers[0]}"
    return f"{_IMPORT}\nwith qc.swap({arguments}):\n    ..."


def flags_for(families: Sequence[Family], choice: Choice) -> list[str] | None:
    """The words for ``qpcorrect swap`` that make the same swap, if it has flags for the options."""
    if (choice.options and not choice.is_ours) or not all(one.can_be_swapped for one in families):
        return None
    words = ["--replacing", ",".join(_readers(families))] if _readers(families) else []
    if choice.is_ours:
        words += ["--tol", f"{dict(choice.options)['tol']:g}"]
    return [*words, choice.solver]


def _readers(families: Sequence[Family]) -> list[str]:
    return sorted({family.site.library for family in families if family.is_direct})
