"""The facts of an advice, and the words for them, which fit a screen."""

import json
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import nan
from typing import NamedTuple, Self

import pandas as pd

from qpcorrect.comparison.reporting.summary import duration
from qpcorrect.programs.advising.choices import Choice
from qpcorrect.programs.advising.families import Family
from qpcorrect.programs.capturing.problems import place_of
from qpcorrect.qp.libraries.library import find_reader

WORTH_A_CHANGE = 1.1  # the least speed-up of the whole program that is advised


class CandidateRow(NamedTuple):
    """A row of `Advice.table`. docs/advising.md explains the columns."""

    solver: str
    code: str
    verdict: str
    speedup: float = nan
    program_speedup: float = nan
    call_seconds: float = nan
    start_up_seconds: float = 0.0
    error: float = nan
    violation: float = nan
    objective_error: float = nan
    checked: int = 0
    message: str = ""


class Findings(NamedTuple):
    """What the words of an `Advice` rest on.

    Attributes:
        families: Those that the advice is for.
        choice: None means to stay.
        better_call: The row of our `solve_qp`, if that is worth a change beyond `choice`.
        own_fault: Why the program's answers do not meet the tolerance that was asked for, or "".
        is_poor: Whether they are far from the references.
        unsolved: How many of the checked calls have an optimum that the program did not get.
    """

    families: Sequence[Family]
    choice: Choice | None
    better_call: CandidateRow | None
    own_fault: str
    is_poor: bool
    unsolved: int

    @property
    def library(self) -> str:
        return self.families[0].site.library


@dataclass(frozen=True)
class Facts:
    """The fields of an `Advice`, which explains them."""

    speedup: float
    program_speedup: float
    table: pd.DataFrame = field(repr=False)
    seconds: float
    findings: Findings = field(repr=False)
    families: Sequence[Self] = field(default=(), repr=False)
    is_measured: bool = False
    exit_code: int = 0
    notes: Sequence[str] = field(default=(), repr=False)


_WIDTH = 100  # characters
_MOST_ROWS = 5  # of the table
_MOST_PLACES = 4


class Paragraph(NamedTuple):
    """Some sentences, and any lines of code to which they lead."""

    words: str
    code: str = ""


class Shares(NamedTuple):
    """How a program's time divides."""

    own_code: float
    wrapper: float
    solver: float


def as_text(advice: Facts) -> str:
    blocks = [_wrapped(paragraph) for paragraph in what_to_do(advice)]
    rows = readable(advice.table).drop(columns=["checked", "why"]).head(_MOST_ROWS)
    blocks.append(_aligned(rows))
    blocks.append("\n".join(textwrap.fill(remark, _WIDTH) for remark in remarks(advice)))
    return "\n\n".join(blocks)


def what_to_do(advice: Facts) -> list[Paragraph]:
    """The advice for one choice everywhere, and then for each family if there are several."""
    paragraphs = [*_failures(advice), Paragraph(_headline(advice)), *_change(advice)]
    better = advice.findings.better_call
    if better is not None:
        words = (
            f"To make the program {_times(better.program_speedup)} (predicted), call this in place "
            "of the solve_qp of qpsolvers, with the same arrays and no solver:"
        )
        paragraphs.append(Paragraph(words, f"import qpcorrect as qc\nx = {better.code}"))
    if len(advice.families) < 2:
        return paragraphs
    for part in advice.families[:_MOST_PLACES]:
        (family,) = part.findings.families
        choice = part.findings.choice
        words = (
            f"{_what_it_calls(family)}, for {family.total_seconds / part.seconds:.0%} of the time."
        )
        if choice is None:
            paragraphs.append(Paragraph(f"{words} Changing it alone is not worth it."))
        else:
            words += f" Alone, this makes the program {_times(part.program_speedup)}:"
            paragraphs.append(Paragraph(words, _lines(family, choice)))
    if len(advice.families) > _MOST_PLACES:
        paragraphs.append(
            Paragraph(f"{len(advice.families) - _MOST_PLACES} more places take less.")
        )
    return paragraphs


def remarks(advice: Facts) -> list[str]:
    """Sentences on the accuracy, on where the time goes, and on what could not be seen."""
    return [_accuracy(advice), _where_the_time_goes(advice), *advice.notes]


def shares(advice: Facts) -> Shares:
    families = _all_families(advice)
    calls = min(sum(family.total_seconds for family in families) / advice.seconds, 1.0)
    solver = min(sum(family.solver_seconds for family in families) / advice.seconds, calls)
    return Shares(1 - calls, calls - solver, solver)


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """`Advice.table` as text, for a person."""

    def written(column: str, form: str) -> pd.Series:
        return table[column].map(lambda value: "–" if pd.isna(value) else form.format(value))

    return pd.DataFrame(
        {
            "solver": table.solver + table.code.map(_options_in),
            "verdict": table.verdict,
            "a call": table.call_seconds.map(duration),
            "program": written("program_speedup", "{:.2f}×"),
            "error in x": written("error", "{:.0e}").replace("0e+00", "0"),
            "violation": written("violation", "{:.0e}").replace("0e+00", "0"),
            "checked": table.checked.astype(str),
            "why": table.message,
        }
    )


def _all_families(advice: Facts) -> Sequence[Family]:
    return [part.findings.families[0] for part in advice.families] or advice.findings.families


def _failures(advice: Facts) -> list[Paragraph]:
    """A paragraph on the places where the program's own solver found no answer, if any."""
    counts = []
    for family in _all_families(advice):
        failed = sum(not kept.call.details.outcome.found for kept in family.sample)
        if failed:
            place = place_of(family.site)
            counts.append(f"At {place}, {failed} of {len(family.sample)} sampled solves failed.")
    if not counts:
        return []
    words = (
        "To learn why, call qc.explain on such a problem, or save them with `qpcorrect capture` "
        "and run `qpcorrect explain` on one. If a problem is infeasible, no solver can help, and "
        "one that fails on it too still counts as accurate below."
    )
    return [Paragraph(" ".join([*counts[:_MOST_PLACES], words]))]


def _headline(advice: Facts) -> str:
    findings = advice.findings
    how = "measured" if advice.is_measured else "predicted"
    if findings.choice is not None:
        opening = "Change the solver"
        if findings.own_fault:
            opening += f", since {findings.own_fault}"
        after = duration(advice.seconds / advice.program_speedup)
        return (
            f"{opening}. The program is then {_times(advice.program_speedup)} ({how}: {after} in "
            f"place of {duration(advice.seconds)}), and its solve calls {_times(advice.speedup)}."
        )
    if any(part.findings.choice is not None for part in advice.families):
        return "No one solver is worth a change at all places, but see each place below."
    if findings.better_call is not None:
        return "No other solver is worth a change, but another call is."
    accurate = advice.table[advice.table.verdict == "accurate"]
    if accurate.empty:
        return "Stay as you are: no other solver was shown to be accurate enough."
    best = accurate.iloc[0]
    if advice.is_measured:
        return "Stay as you are: the predicted gain did not come true (measured)."
    if best.program_speedup < 1:
        return "Stay as you are: no other solver of this accuracy is faster (predicted)."
    cause = "too little" if best.program_speedup < WORTH_A_CHANGE else "within the noise"
    return (
        f"Stay as you are. The best other solver, {best.solver}, would make the program "
        f"{best.program_speedup:.2f} times as fast (predicted), which is {cause}."
    )


def _change(advice: Facts) -> list[Paragraph]:
    families = advice.findings.families
    choice = advice.findings.choice
    family = families[0]
    where = "At every place below"
    if len(advice.families) < 2:
        where = f"{_what_it_calls(family)}. There"
        if choice is None:
            return [Paragraph(f"{_what_it_calls(family)}.")]
    elif len(families) < len(advice.families):
        where += " that is a direct call" if family.is_direct else " that calls a wrapper"
    if choice is None:
        return []

    words = f"{where}, write"
    if family.is_direct:
        words = f"{where}, in place of the set-up, any updates and the solve, write"
    elif options := json.loads(family.sample[0].call.details.options or "{}"):
        words = f"{where}, drop {', '.join(options)}, and write"
    paragraphs = [Paragraph(words, _lines(family, choice))]
    swap = f"with qc.swap({choice.code(family.site.library)}):"
    if family.is_direct:
        return paragraphs
    if any(family.is_mixed for family in families):
        words = "Some calls there are no QPs. To leave those alone, run that part inside"
        paragraphs.append(Paragraph(words, swap))
    elif family.site.through:
        words = f"If {family.site.through} does not pass that on, run that part inside"
        paragraphs.append(Paragraph(words, swap))
    return paragraphs


def _what_it_calls(family: Family) -> str:
    site = family.site
    times = "once" if family.calls == 1 else f"{family.calls:,} times"
    words = f"{place_of(site)} calls {family.solver} {times}"
    between = [site.through] if site.through else []
    if family.wrapper is not None:
        between.append(family.wrapper.title)
    return f"{words}, through {' and '.join(between)}" if between else words


def _lines(family: Family, choice: Choice) -> str:
    """The code to paste at a family's site."""
    library = family.site.library
    lines = ["import qpcorrect as qc"] if choice.is_ours else []
    if family.is_direct:
        arguments = find_reader(library)[1].arguments
        lines.append(f'solve = qc.in_place_of("{library}", {choice.code(library)})  # once')
        lines.append(f"x = solve({arguments}).x  # each time, with all the data; check its .status")
    else:
        lines.append(f"solver={choice.code(library)}")
    return "\n".join(lines)


def _accuracy(advice: Facts) -> str:
    findings = advice.findings
    own = advice.table.iloc[0]
    if own.checked == 0:
        return "Accuracy: no answer was checked."
    checked = "the one call" if own.checked == 1 else f"the worst of up to {own.checked} calls"
    words = f"Accuracy: the table has {checked}, against verified answers."
    if findings.unsolved:
        words += f" The program's solver found no answer to {findings.unsolved} that had one."
    if findings.own_fault and findings.choice is None:
        words += f" As for the program's solver, {findings.own_fault}."
    elif findings.is_poor and not findings.own_fault:
        words += " The program's own answers are poor; to ask for better ones, give a tol."
    return words


def _where_the_time_goes(advice: Facts) -> str:
    share = shares(advice)
    family = advice.findings.families[0]
    wrapper = family.wrapper
    parts = [f"{share.own_code:.0%} in its own code"]
    if not family.is_direct or share.wrapper > 0:
        parts.append(f"{share.wrapper:.0%} in {wrapper.title if wrapper else 'wrappers'}")
    parts.append(f"{share.solver:.0%} in the solver")
    words = f"Time: of the program's {duration(advice.seconds)}, {', '.join(parts)}."
    if advice.findings.choice is not None and advice.findings.choice.is_ours:
        start_up = duration(advice.table.start_up_seconds[1])
        words += f" The gain allows for {start_up} to load qpcorrect, once a process."
    if wrapper is None or share.wrapper <= max(share.solver, 1 - 1 / WORTH_A_CHANGE):
        return words
    # Unless it compiles models, a wrapper's time is mostly that of its conversion for one solver.
    stays = advice.findings.choice is None and advice.findings.better_call is None
    if stays or wrapper.compiles_models:
        words += f" {wrapper.how_to_save_its_time(family.seconds)}"
    return words


def _times(speedup: float) -> str:
    if speedup < 1:
        return f"{1 / speedup:.1f} times as slow"
    return f"{speedup:.{0 if speedup >= 10 else 1}f} times as fast"


def _options_in(code: str) -> str:
    """The options in a candidate's code, as a short addition to its name."""
    _, *options = code.removesuffix(")").split(", ")
    if not options:
        return ""
    return f" ({options[0]}{', …' if len(options) > 1 else ''})"


def _wrapped(paragraph: Paragraph) -> str:
    words = textwrap.fill(paragraph.words, _WIDTH, break_long_words=False, break_on_hyphens=False)
    return "\n".join(filter(None, [words, textwrap.indent(paragraph.code, "    ")]))


def _aligned(rows: pd.DataFrame) -> str:
    """A table as lines. Its first two columns are text, and the others numbers."""
    columns = []
    for number, name in enumerate(rows):
        cells = [str(name), *rows[name]]
        width = max(map(len, cells))
        columns.append([cell.ljust(width) if number < 2 else cell.rjust(width) for cell in cells])
    return "\n".join("  ".join(line) for line in zip(*columns, strict=True))
