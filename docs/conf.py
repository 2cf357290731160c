"""How Sphinx builds the manual. The pages are the Markdown files, as they stand in the clone."""

import inspect

import typer

import qpcorrect as qc
from qpcorrect.cli import app as command_line

project = "qpcorrect"
release = qc.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "index"
include_patterns = ["*.md", "docs/*.md", "results/README.md"]
html_theme = "furo"
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_keyword = False

# The sections of the reference, each with its public names.
TASKS = {
    "Solve a QP": "solve QP Solution Status solve_qp solve_many Workspace verify explain "
    "available_solvers from_cvxpy load_problem save_problem",
    "Work on a program": "advise capture swap cvxpy_solver qpsolvers_solver in_place_of",
    "Compare solvers": "compare Variant Named record summarize recommend report load_results "
    "tune diff sweep plot_profile plot_accuracy plot_active plot_size",
    "Run a simulation": "simulate Case Beam Species load_case Run load_run resume Integrator "
    "simulate_full_grid fit_rate plot_diagnostics plot_f",
    "Correct your own factors": "correct Corrector Correction LowRank Squared Moment Invariant "
    "BatchQP KroneckerQP",
    "Add a solver": "Backend Abilities Settings Answer Recipe Span StandardForm Batch Projection "
    "register_solver unregister_solver get_backend check_backend",
    "Errors and utilities": "InputError ComputationError CorrectionError BlowUpError RunWarning "
    "threads environment write_csv colour_of",
}


def directive(name):
    kind = "class" if inspect.isclass(getattr(qc, name)) else "function"
    members = "\n   :members:" * (kind == "class")
    inherited = "\n   :inherited-members:" * (name == "Run")
    return f".. auto{kind}:: qpcorrect.{name}{members}{inherited}\n"


def python_reference():
    listed = sorted(" ".join(TASKS.values()).split())
    if listed != qc.__all__:
        raise ValueError(f"TASKS must list each public name once: {set(listed) ^ set(qc.__all__)}")
    sections = []
    for task, names in TASKS.items():
        directives = "\n".join(map(directive, names.split()))
        sections.append(f"## {task}\n\n```{{eval-rst}}\n{directives}```\n")
    return "\n".join(sections)


def command_reference():
    pages = []
    for name, command in typer.main.get_command(command_line).commands.items():
        context = command.make_context(f"qpcorrect {name}", [], resilient_parsing=True)
        pages.append(f"### {name}\n\n```text\n{command.get_help(context)}\n```\n")
    return "\n".join(pages)


def fill_reference(app, page, source):
    if page == "docs/reference":
        source[0] += f"\n{python_reference()}\n## Commands\n\n{command_reference()}"


def skip_bare_fields(app, kind, name, item, skip, options):
    return skip or (item.__doc__ or "").startswith("Alias for field")


def setup(app):
    app.connect("source-read", fill_reference)
    app.connect("autodoc-skip-member", skip_bare_fields)
