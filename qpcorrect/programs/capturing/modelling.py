"""`Modeller`: the record of a library in which models are written, and the hook on its `solve`.

The hook counts the models that a program builds or compiles again, whatever their solver.
"""

import sys
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from contextlib import suppress
from functools import wraps
from time import perf_counter
from typing import Any
from weakref import WeakValueDictionary

from qpcorrect.programs.capturing.recorder import Recorder
from qpcorrect.programs.capturing.records import ModelTally
from qpcorrect.qp.libraries.library import Library
from qpcorrect.runtime.patching import Patches

_MOST_STRUCTURES = 1000  # that are remembered of one line


class Modeller(Library, ABC):
    """A modelling library. Its `name` is that of its package, and `title` the one for a text."""

    title = ""

    @abstractmethod
    def solve_methods(self, module: Any) -> Iterable[type]:
        """The classes of the imported library that define a method `solve` for models."""

    def model_in(self, owner: Any, /, *arguments: Any, **keywords: Any) -> Any:
        """The model among the arguments of such a method."""
        return owner

    @abstractmethod
    def structure(self, model: Any) -> Hashable:
        """What is equal for two models that differ only in their numbers."""

    def compiles_again(self, owner: Any, model: Any) -> bool:
        """Whether `owner` is about to translate all of a model that has been solved before."""
        return False

    @abstractmethod
    def how_to_keep(self, model: Any, is_new: bool) -> str:
        """What to do about a model that is built anew or, unless it `is_new`, compiled anew."""


class ModelWatcher:
    """Counts the solves of one library's models."""

    def __init__(self, modeller: Modeller, recorder: Recorder) -> None:
        self._modeller = modeller
        self._recorder = recorder
        self._solved: WeakValueDictionary[int, Any] = WeakValueDictionary()  # by id
        self._structures: dict[int, set[int]] = {}  # their hashes, by the id of a line's tally

    def watch(self, module: Any, patches: Patches) -> None:
        for owner in self._modeller.solve_methods(module):
            patches.replace(owner, "solve", self._counting(vars(owner)["solve"]))

    def _counting(self, solve: Any) -> Any:
        recorder = self._recorder

        @wraps(solve)
        def solving_a_model(*arguments: Any, **keywords: Any) -> Any:
            if recorder.thread.is_in_model or not recorder.is_listening():
                return solve(*arguments, **keywords)
            entered = perf_counter()
            tally = recorder.model_tally(sys._getframe(1), self._modeller.name)
            is_repeated = False
            with suppress(Exception):  # a model that we cannot read must still be solved
                is_repeated = self._count(tally, *arguments, **keywords)
            calls = recorder.calls
            recorder.thread.is_in_model = True
            began = perf_counter()
            recorder.own_seconds += began - entered
            try:
                result = solve(*arguments, **keywords)
            finally:
                recorder.thread.is_in_model = False
                seconds = perf_counter() - began
                tally.seconds += seconds
                tally.repeated_seconds += seconds if is_repeated else 0.0
            tally.unseen += recorder.calls == calls
            return result

        return solving_a_model

    def _count(self, tally: ModelTally, owner: Any, /, *arguments: Any, **keywords: Any) -> bool:
        """Count a solve. Returns whether it repeats the building or the compiling of another."""
        modeller = self._modeller
        tally.solves += 1
        model = modeller.model_in(owner, *arguments, **keywords)
        is_new = self._solved.get(id(model)) is not model
        self._solved[id(model)] = model
        if not is_new and not modeller.compiles_again(owner, model):
            return False
        structure = hash(modeller.structure(model))
        known = self._structures.setdefault(id(tally), set())
        if structure not in known:
            if len(known) < _MOST_STRUCTURES:
                known.add(structure)
            return False
        tally.repeated += 1
        tally.rebuilt += is_new
        tally.how_to_keep = tally.how_to_keep or modeller.how_to_keep(model, is_new)
        return True
