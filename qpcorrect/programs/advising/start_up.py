"""What a choice adds to a process. A new one runs this after loading the program's library."""

import json
import pickle
from time import perf_counter

from qpcorrect.programs.swapping.rules import Rule
from qpcorrect.programs.swapping.swap import swapping
from qpcorrect.programs.wrappers import wrapper_named


def load(library: str, orders: str, statement_file: str) -> float:
    """Do all that a swap does before its first answer. Returns the seconds that were no loading."""
    arguments = json.loads(orders)
    rule = Rule(**arguments)
    with swapping([rule]):
        if wrapper := wrapper_named(library):
            rule.target_for(wrapper)
        if not arguments["is_ours"]:
            return 0.0
        with open(statement_file, "rb") as file:  # our own, in a private folder
            statement = pickle.load(file)
        rule.plugin.solve(statement)
        began = perf_counter()
        rule.plugin.solve(statement, afresh=True)
        return 2 * (perf_counter() - began)
