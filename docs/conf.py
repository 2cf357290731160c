"""How Sphinx builds the manual. The pages are the Markdown files, as they stand in the clone."""

import dataclasses
import inspect

import typer

import qpcorrect as qc
from qpcorrect.cli import app as command_line
from qpcorrect.comparison.cases.options import Recording
from qpcorrect.comparison.options import Comparing, Execution, Tuning
from qpcorrect.correction.options import Correcting
from qpcorrect.programs.options import Advising
from qpcorrect.settings import Output
from qpcorrect.vlasov.settings import RunSettings

project, release = "qpcorrect", qc.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "index"
include_patterns = ["*.md", "docs/*.md", "results/README.md"]
html_theme, myst_heading_anchors, default_role = "furo", 3, "literal"
autodoc_typehints, autodoc_member_order, napoleon_use_ivar = "none", "bysource", True

# The groups of settings whose help is listed under each name.
KEYWORDS = {
    "Case": [qc.Case],
    "simulate": [RunSettings, Output],
    "correct": [Correcting],
    "compare": [Comparing, Recording, Execution],
    "tune": [Tuning],
    "advise": [Advising],
}


def python_reference():
    directives = []
    for name in sorted(qc.__all__, key=str.lower):
        kind = "class" if inspect.isclass(getattr(qc, name)) else "function"
        members = "\n   :members:" * (kind == "class")
        inherited = "\n   :inherited-members:" * (name == "Run")
        directives.append(f".. auto{kind}:: qpcorrect.{name}{members}{inherited}\n")
    return "```{eval-rst}\n" + "\n".join(directives) + "```\n"


def command_reference():
    pages = []
    for name, command in typer.main.get_command(command_line).commands.items():
        context = command.make_context(f"qpcorrect {name}", [], resilient_parsing=True)
        pages.append(f"### {name}\n\n```text\n{command.get_help(context)}\n```\n")
    return "\n".join(pages)


def fill_reference(app, page, source):
    if page == "docs/reference":
        source[0] += f"\n## Python\n\n{python_reference()}\n## Commands\n\n{command_reference()}"


def list_keywords(app, kind, name, item, options, lines):
    for group in KEYWORDS.get(name.removeprefix("qpcorrect."), ()):
        lines += ["", *(f"- ``{f.name}``: {f.metadata['help']}" for f in dataclasses.fields(group))]


def skip_bare_fields(app, kind, name, item, skip, options):
    return skip or (item.__doc__ or "").startswith("Alias for field")


def setup(app):
    app.connect("source-read", fill_reference)
    app.connect("autodoc-process-docstring", list_keywords)
    app.connect("autodoc-skip-member", skip_bare_fields)
