"""Change other libraries for the length of a block, without importing any that is not in use."""

import gc
import importlib.util
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Tells a new Python process which patches to apply as it starts. Our own workers do not get it.
STARTUP_VARIABLE = "QPCORRECT_STARTUP"

Install = Callable[[ModuleType], None]
Exchange = tuple[Any, Any]  # an object, and what takes its place


class Patches(ExitStack):
    """A context that undoes its changes when it ends."""

    def __init__(self) -> None:
        super().__init__()
        self._undo: list[Exchange] = []
        self._due: list[Exchange] = []  # these are still to be bound

    def when_imported(self, installers: Mapping[str, Install]) -> None:
        """Pass each named module to its installer: now if it is loaded, or else when it is."""
        pending: dict[str, Install] = {}
        for name, install in installers.items():
            module = sys.modules.get(name)
            if module is None:
                pending[name] = partial(self._install_in_new, install)
            else:
                install(module)
        self._bind("")
        watcher: Any = _ImportWatcher(pending)
        sys.meta_path.insert(0, watcher)
        self.callback(watcher.stop)

    def replace(self, owner: Any, name: str, value: Any) -> None:
        """Replace an attribute of a class or a module."""
        if name in vars(owner):
            self.callback(setattr, owner, name, vars(owner)[name])
        else:  # it is inherited
            self.callback(delattr, owner, name)
        setattr(owner, name, value)

    def rebind(self, original: Any, replacement: Any) -> None:
        """Replace an object in every module that has imported it.

        Only an installer may call this. The modules are searched once all installers have run.
        """
        if not self._undo:
            self.callback(_rebind_globals, self._undo, "")
        self._undo.append((replacement, original))
        self._due.append((original, replacement))

    def _bind(self, prefix: str) -> None:
        if self._due:
            _rebind_globals(self._due, prefix)
            self._due.clear()

    def _install_in_new(self, install: Install, module: ModuleType) -> None:
        """No other package can hold its names yet, so those need not be searched."""
        install(module)
        self._bind(module.__name__)


def _rebind_globals(exchanges: Sequence[Exchange], prefix: str) -> None:
    """Replace objects in each loaded module whose name starts with `prefix`.

    With no prefix, that includes code that was run from its path, which `sys.modules` lacks, and
    each `partial`. That could otherwise not be pickled, since its function has lost its name.
    """
    replacements = {id(old): new for old, new in exchanges}
    namespaces = [
        vars(module)
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType and name.startswith(prefix)
    ]
    if not prefix:
        holders = gc.get_referrers(*(old for old, _ in exchanges))
        namespaces += [held for held in holders if type(held) is dict and "__builtins__" in held]
        for held in holders:
            if type(held) is partial and id(held.func) in replacements:
                state = replacements[id(held.func)], held.args, held.keywords, vars(held)
                held.__setstate__(state)  # type: ignore[attr-defined]
    for namespace in namespaces:
        if replacements.keys().isdisjoint(map(id, namespace.values())):
            continue
        for name, value in list(namespace.items()):
            if id(value) in replacements:
                namespace[name] = replacements[id(value)]


class _ImportWatcher:
    """A finder for `sys.meta_path`. It lets the others find a module, and then sees it loaded."""

    def __init__(self, pending: dict[str, Install]) -> None:
        self._pending = pending
        self._searching: set[str] = set()

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self._pending or name in self._searching:
            return None
        self._searching.add(name)
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._searching.discard(name)
        if spec is not None and spec.loader is not None:
            loader: Any = _NotifyingLoader(spec.loader, self._loaded)
            spec.loader = loader
        return spec

    def stop(self) -> None:
        self._pending.clear()
        sys.meta_path[:] = [finder for finder in sys.meta_path if finder is not self]

    def _loaded(self, module: ModuleType) -> None:
        install = self._pending.pop(module.__name__, None)
        if install is not None:
            install(module)


class _NotifyingLoader:
    """Stands in for a module's loader until the module is run."""

    def __init__(self, loader: Any, on_loaded: Install) -> None:
        self._loader = loader
        self._on_loaded = on_loaded

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__spec__.loader = self._loader
        module.__loader__ = self._loader
        self._loader.exec_module(module)
        self._on_loaded(module)
