"""Keep a folder of problem files equal to the sample of a running program."""

from pathlib import Path

from qpcorrect.errors import InputError
from qpcorrect.programs.capturing.recorder import cause_of
from qpcorrect.programs.capturing.trace import Kept, Trace

_CAPTURED_FILES = "[0-9]" * 6 + "*-*.npz", "child*-" + "[0-9]" * 6 + "*-*.npz"


class CaptureFolder:
    """The files of a capture. Those of an earlier one go when the first new one is written."""

    def __init__(self, folder: Path, overwrite: bool) -> None:
        self.saved: set[str] = set()
        self._folder = folder
        self._refused: set[str] = set()
        self._earlier = [path for pattern in _CAPTURED_FILES for path in folder.glob(pattern)]
        if self._earlier and not overwrite:
            raise InputError(
                f"{folder} holds captured problems; choose another folder, or pass --overwrite"
            )

    def follow(self, trace: Trace) -> None:
        """Write the calls that are new in the sample, and remove those that have left it."""
        sample = {kept.name: kept for kept in trace.kept()}
        for name in self.saved - sample.keys():
            (self._folder / f"{name}.npz").unlink(missing_ok=True)
            self.saved.remove(name)
        for name, kept in sample.items():
            if name not in self.saved and name not in self._refused:
                self._write(kept, trace)

    def _write(self, kept: Kept, trace: Trace) -> None:
        # These load SciPy, which can wait until the program has been started.
        from qpcorrect.programs.capturing.problems import parts_and_baseline, storable
        from qpcorrect.qp.formats.native import archive_of
        from qpcorrect.storage.archives import write_npz

        try:
            parts, baseline = parts_and_baseline(kept.call)
            arrays = archive_of("general", storable(parts), baseline)
        except Exception as error:
            self._refused.add(kept.name)
            trace.refused[f"{kept.call.site.library}: {cause_of(error)}"] += 1
            return
        while self._earlier:
            self._earlier.pop().unlink(missing_ok=True)
        write_npz(self._folder / f"{kept.name}.npz", arrays, durable=False)
        self.saved.add(kept.name)
