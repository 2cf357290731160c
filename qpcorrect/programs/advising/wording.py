"""The words of an advice, which fit a screen."""

import textwrap
from collections.abc import Sequence

import pandas as pd

from qpcorrect.comparison.reporting.summary import duration
from qpcorrect.programs.advising.changes import Change, flags_for, lines_for
from qpcorrect.programs.advising.choices import Choice
from qpcorrect.programs.advising.facts import Facts, TimeRow, evidence_of, time_rows
from qpcorrect.programs.advising.families import Family
from qpcorrect.programs.advising.remedies import WIDTH, Paragraph, Remedy, times
from qpcorrect.programs.capturing.records import BUILDING, IMPORTS, OWN_CODE, SOLVER, WRAPPER
from qpcorrect.runtime.terminal import for_shell

_MOST_ROWS = 5  # of the table
_MOST_PLACES = 4
_LEAST_SHARE = 0.01  # of a part of the time that is named

_PARTS = {
    IMPORTS: "in imports",
    BUILDING: "in building the model",
    WRAPPER: "in the wrapper",
    SOLVER: "in the solver",
    OWN_CODE: "in its own code",
}


def as_text(advice: Facts) -> str:
    blocks = [str(paragraph) for paragraph in what_to_do(advice)]
    evidence = evidence_of(advice)
    rows = readable(evidence.table).drop(columns=["checked", "why"]).head(_MOST_ROWS)
    caption = "" if evidence is advice else f"At {evidence.findings.families[0].place}:\n"
    blocks.append(caption + _aligned(rows))
    blocks.append("\n".join(textwrap.fill(remark, WIDTH) for remark in remarks(advice)))
    return "\n\n".join(blocks)


def remedies_of(advice: Facts) -> list[Remedy]:
    """All of them, the best first."""
    change = advice.findings.change
    found = [] if change is None else [_solver_remedy(advice, change)]
    return sorted([*found, *advice.findings.remedies], key=lambda one: -one.program_speedup)


def what_to_do(advice: Facts) -> list[Paragraph]:
    """The remedies, the best first, and the word on the solver even if that is to stay.

    A batch is left out if another solver gains more, since that needs no edit.
    """
    findings = advice.findings
    paragraphs: list[Paragraph] = []
    has_solver = False
    for remedy in remedies_of(advice):
        if not (remedy.kind == "batch" and has_solver):
            paragraphs += remedy.paragraphs
        has_solver |= remedy.kind == "solver"
    if better := findings.better_call:
        words = (
            f"To make the program {times(better.program_speedup)} (predicted), call this in place "
            "of the solve_qp of qpsolvers, with the same arrays and no solver:"
        )
        paragraphs.append(Paragraph(words, f"import qpcorrect as qc\nx = {better.code}"))
    failures = _failures(findings.families)
    if has_solver:
        return paragraphs + failures
    staying = Paragraph(_why_not(advice, has_other_remedy=bool(paragraphs)))
    return [*paragraphs, *failures, staying, _places(findings.families, advice.seconds)]


def remarks(advice: Facts) -> list[str]:
    """Sentences on the accuracy, on where the time goes, and on what could not be seen."""
    findings = advice.findings
    time = where_the_time_goes(time_rows(findings.observation, advice.seconds))
    if findings.change is not None and findings.start_up:
        how = "measured" if findings.is_start_up_measured else "assumed"
        time += f" The gain allows for {duration(findings.start_up)} to load qpcorrect ({how})."
    return [_accuracy(evidence_of(advice)), time, *advice.notes]


def where_the_time_goes(rows: Sequence[TimeRow]) -> str:
    parts = [
        f"{row.share:.0%} {_PARTS.get(row.part, f'in {row.part}')}"
        for row in rows
        if row.share >= _LEAST_SHARE or row.part == SOLVER
    ]
    seconds = sum(row.seconds for row in rows)
    return f"Time: of the program's {duration(seconds)}, {', '.join(parts)}."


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


def _solver_remedy(advice: Facts, change: Change) -> Remedy:
    findings = advice.findings
    basis = "measured" if advice.is_measured else "predicted"
    opening = "Change the solver"
    if findings.own_fault:
        opening += f", since {findings.own_fault}"
    after = duration(advice.seconds / change.program_speedup)
    words = (
        f"{opening}: the program is then {times(change.program_speedup)} ({basis}: {after} in "
        f"place of {duration(advice.seconds)})"
    )
    if {*change.choices.values()} == {findings.choice}:
        words += f", and its solve calls {times(advice.speedup)}"
    paragraphs = [Paragraph(f"{words}."), *_how_to_change(advice, change)]
    return Remedy("solver", paragraphs, change.program_speedup, basis)


def _how_to_change(advice: Facts, change: Change) -> list[Paragraph]:
    """One piece of code if it serves every place, and otherwise one for each place."""
    families = list(change.choices)
    choice = change.choices[families[0]]
    libraries = {family.site.library for family in families}
    is_one_edit = len(libraries) == 1 and all(family.takes(choice) for family in families)
    is_one_swap = all(family.can_be_swapped for family in families)
    if not (change.is_everywhere and (is_one_edit or is_one_swap)):
        shown = families[:_MOST_PLACES]
        paragraphs = [_at([one], change.choices[one], advice, "that part") for one in shown]
        if len(families) > len(shown):
            paragraphs.append(Paragraph(f"{len(families) - len(shown)} more places take less."))
        return paragraphs
    paragraphs = [_at(families, choice, advice, "the program")]
    flags = flags_for(families, choice)
    if advice.findings.command and flags and not is_one_edit:
        module = [word for word in advice.findings.command[:1] if word == "-m"]
        words = [*module, *flags, *advice.findings.command[len(module) :]]
        command = " ".join(["qpcorrect swap", *map(for_shell, words)])
        paragraphs.append(Paragraph("Or, with no edit, start it with", command))
    return paragraphs


def _at(families: Sequence[Family], choice: Choice, advice: Facts, part: str) -> Paragraph:
    """What these places call, and the code that changes it. A swap goes around `part`."""
    words = _places(families, advice.seconds).words
    code = lines_for(families, choice)
    if "qc.swap(" in code:
        return Paragraph(f"{words} Run {part}, with all those calls, inside", code)
    if "qc.in_place_of(" in code:
        return Paragraph(f"{words} In place of the set-up, any updates and the solve, write", code)
    options = dict.fromkeys(name for family in families for name in family.options)
    dropping = f"drop {', '.join(options)}, and " if options else ""
    return Paragraph(f"{words} There, {dropping}write", code)


def _places(families: Sequence[Family], seconds: float) -> Paragraph:
    sentences = []
    for family in families[:_MOST_PLACES]:
        how_often = "once" if family.calls == 1 else f"{family.calls:,} times"
        place = family.place if family.site.is_own else family.place.capitalize()
        words = f"{place} calls {family.solver} {how_often}"
        between = list(family.site.through[:1])
        if family.wrapper is not None:
            between.append(family.wrapper.title)
        if between:
            words += f", through {' and '.join(between)}"
        if len(families) > 1:
            words += f", for {family.total_seconds / seconds:.0%} of the time"
        sentences.append(f"{words}.")
    if len(families) > _MOST_PLACES:
        sentences.append(f"{len(families) - _MOST_PLACES} more places take less.")
    return Paragraph(" ".join(sentences))


def _why_not(advice: Facts, has_other_remedy: bool) -> str:
    reason = advice.findings.reason
    if not reason.is_established:
        return f"No advice on the solver: {reason.words}."
    return f"{'No change of solver' if has_other_remedy else 'Stay as you are'}: {reason.words}."


def _failures(families: Sequence[Family]) -> list[Paragraph]:
    """A paragraph on the places where the program's own solver found no answer, if any."""
    counts = []
    for family in families:
        failed = sum(not kept.call.details.outcome.found for kept in family.sample)
        if failed:
            counts.append(
                f"At {family.place}, {failed} of {len(family.sample)} sampled solves failed."
            )
    if not counts:
        return []
    words = (
        "To learn why, call qc.explain on such a problem, or save them with `qpcorrect capture` "
        "and run `qpcorrect explain` on one. If a problem is infeasible, no solver can help, and "
        "one that fails on it too still counts as accurate below."
    )
    return [Paragraph(" ".join([*counts[:_MOST_PLACES], words]))]


def _accuracy(advice: Facts) -> str:
    findings = advice.findings
    own = advice.table.iloc[0]
    if own.checked == 0:
        return "Accuracy: it is unknown, since there was no verified answer to compare with."
    checked = "the one call" if own.checked == 1 else f"the worst of up to {own.checked} calls"
    words = f"Accuracy: the table has {checked}, against verified answers."
    if findings.unsolved:
        words += f" The program's solver found no answer to {findings.unsolved} that had one."
    if findings.own_fault and findings.change is None:
        words += f" As for the program's solver, {findings.own_fault}."
    elif findings.is_poor and not findings.own_fault:
        words += " The program's own answers are poor; to ask for better ones, give a tol."
    elif findings.is_ambiguous:
        words += " The optimum is not unique, so another solver may give another one."
    return words


def _options_in(code: str) -> str:
    """The options in a candidate's code, as a short addition to its name."""
    _, *options = code.removesuffix(")").split(", ")
    if not options:
        return ""
    return f" ({options[0]}{', …' if len(options) > 1 else ''})"


def _aligned(rows: pd.DataFrame) -> str:
    """A table as lines. Its first two columns are text, and the others numbers."""
    columns = []
    for number, name in enumerate(rows):
        cells = [str(name), *rows[name]]
        width = max(map(len, cells))
        columns.append([cell.ljust(width) if number < 2 else cell.rjust(width) for cell in cells])
    return "\n".join("  ".join(line) for line in zip(*columns, strict=True))
