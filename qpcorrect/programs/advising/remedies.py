"""What else would help beside another solver: keeping a model, or solving many QPs in one call."""

import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from qpcorrect.comparison.ratios import LEAST_SECONDS
from qpcorrect.programs.advising.batches import Batch
from qpcorrect.programs.advising.observation import Observation
from qpcorrect.programs.advising.standings import WORTH_A_CHANGE
from qpcorrect.programs.capturing.modelling import Modeller
from qpcorrect.programs.capturing.problems import place_of
from qpcorrect.programs.capturing.records import BUILDING, WRAPPER, CallSite, ModelTally
from qpcorrect.qp.libraries.library import find_reader, library_named

WIDTH = 100  # characters of a text

_OUR_TERMS = "the parts are NumPy arrays, with Gx <= h, Ax = b and lb <= x <= ub"
_FEWEST_REPEATS = 2
_LEAST_BUILDING = 0.05  # of a model's time, for a line that is named
_WORTH_REWRITING = 1.25  # the least bound on the speed-up for which a model is named


class Paragraph(NamedTuple):
    """Some sentences, and any lines of code to which they lead."""

    words: str
    code: str = ""

    def __str__(self) -> str:
        words = textwrap.fill(self.words, WIDTH, break_long_words=False, break_on_hyphens=False)
        return "\n".join(filter(None, [words, textwrap.indent(self.code, "    ")]))


class Remedy(NamedTuple):
    """A way to make a program faster. `basis` is ``measured``, ``predicted`` or ``at most``."""

    kind: str
    paragraphs: Sequence[Paragraph]
    program_speedup: float
    basis: str

    @property
    def text(self) -> str:
        return "\n\n".join(map(str, self.paragraphs))


def times(speedup: float) -> str:
    """A speed-up in words."""
    if speedup < 1:
        return f"{1 / speedup:.1f} times as slow"
    return f"{speedup:,.{0 if speedup >= 10 else 1}f} times as fast"


class _Repeats(NamedTuple):
    """The models that one site builds or compiles anew, and the program's seconds for that."""

    site: CallSite
    tally: ModelTally
    seconds: float

    @property
    def title(self) -> str:
        modeller = library_named(self.site.library)
        assert isinstance(modeller, Modeller)
        return modeller.title


def model_remedy(observation: Observation) -> Remedy | None:
    """For the models that the program's own code makes anew. All their time bounds the gain."""
    own = [one for one in _repeats(observation) if one.site.is_own and not one.site.through]
    seconds = sum(one.seconds for one in own)
    bound = _speedup_without(seconds, observation)
    if bound < _WORTH_REWRITING:
        return None
    site, tally, _ = costliest = own[0]
    if tally.rebuilt:
        opening = "Build the model once"
        fact = f"solves a new {costliest.title} model of the same structure"
    else:
        opening = f"Let {costliest.title} keep the model that it has compiled"
        fact = "has the same model compiled again"
    places = ", ".join(place_of(one.site) for one in own[1:4])
    words = [
        f"{opening}: that makes the program at most {times(bound)}.",
        f"{place_of(site)} {fact} {tally.repeated:,} times.",
        f"The like happens at {places}." if places else "",
        f"Building and compiling take {seconds / observation.seconds:.0%} of the time"
        f"{_where_it_is_built(observation, costliest)}.",
    ]
    paragraphs = [Paragraph(" ".join(filter(None, words))), Paragraph(tally.how_to_keep)]
    return Remedy("model", paragraphs, bound, "at most")


def note_on_a_librarys_models(observation: Observation) -> str:
    """A sentence on the models that a library makes anew, which the user cannot change, or ""."""
    for one in _repeats(observation):
        if one.site.through and _speedup_without(one.seconds, observation) >= _WORTH_REWRITING:
            return (
                f"Within {one.site.through[0]}, {one.seconds / observation.seconds:.0%} of the "
                f"time goes to making the same {one.title} model anew. Only a model of your own, "
                "with parameters, would save that."
            )
    return ""


def _repeats(observation: Observation) -> list[_Repeats]:
    """The costliest first. A library's time is divided among its sites as that of their solves."""
    in_library: Counter[str] = Counter()
    for activity, seconds in observation.activities.items():
        if activity.part in (BUILDING, WRAPPER):
            in_library[activity.modeller] += seconds  # type: ignore[assignment]
    found = []
    for site, tally in observation.models:
        solving = sum(one.seconds for at, one in observation.models if at.library == site.library)
        share = tally.repeated_seconds / max(solving, LEAST_SECONDS)
        if tally.repeated >= _FEWEST_REPEATS:
            found.append(_Repeats(site, tally, share * in_library[site.library]))
    return sorted(found, key=lambda one: -one.seconds)


def _where_it_is_built(observation: Observation, repeats: _Repeats) -> str:
    """A clause that names the line at which most of the building was sampled, or ""."""
    site = repeats.site
    lines = {
        activity.line: seconds
        for activity, seconds in observation.activities.items()
        if activity.modeller == site.library and activity.line not in (None, site[:2])
    }
    line = max(lines, key=lambda line: lines[line], default=None)
    if line is None or lines[line] < _LEAST_BUILDING * repeats.seconds:
        return ""
    place = place_of(site._replace(file=line[0], line=line[1]))
    return f"; the costliest line that builds is {place}"


def _speedup_without(seconds: float, observation: Observation) -> float:
    return observation.seconds / max(observation.seconds - seconds, LEAST_SECONDS)


def batch_remedy(batch: Batch, seconds: float, observation: Observation) -> Remedy | None:
    """For calls that share their matrices, if `solve_many` takes `seconds` with its start-up."""
    family = batch.family
    speedup = _speedup_without(family.total_seconds - seconds, observation)
    if speedup < WORTH_A_CHANGE:
        return None
    varying = _listed(batch.varying)
    words = (
        f"If the calls do not depend on each other, solve them all in one: the program is then "
        f"{times(speedup)} (predicted). {family.place} solves {family.calls:,} QPs that share "
        f"their matrices, and differ only in {varying}. "
    )
    if family.is_direct:
        terms = find_reader(family.site.library)[1].in_our_terms
        words += f"In qpcorrect's terms, {terms or _OUR_TERMS}. "
    words += f"Gather {varying} with one row for each call, and write"
    named = [f"{name}={name}" for name in batch.parts if name not in ("P", "q")]
    arguments = ", ".join(["P", "q", *named, *_keywords(batch.keywords)])
    code = (
        f"import qpcorrect as qc\nmany = qc.solve_many({arguments})\n"
        "x = many.x  # one row for each call; check many.status"
    )
    return Remedy("batch", [Paragraph(words, code)], speedup, "predicted")


def _keywords(keywords: Mapping[str, float]) -> list[str]:
    return [f"{name}={value:g}" for name, value in keywords.items()]


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
