import io
import zipfile

import numpy as np
import pytest

import qpcorrect as qc
from qpcorrect.storage.archives import read_npz
from qpcorrect.storage.files import atomic
from qpcorrect.storage.tables import guard_text, unguard_text


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path):
    path = tmp_path / "kept.txt"
    path.write_text("old")

    def fail():
        with atomic(path) as temporary:
            temporary.write_text("half")
            raise OSError

    with pytest.raises(OSError):  # noqa: PT011
        fail()
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]


def test_a_huge_array_is_refused_from_its_header(tmp_path):
    header = io.BytesIO()
    layout = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, layout)
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr("P.npy", header.getvalue())
    with pytest.raises(qc.InputError, match=r"24,000\.0 GB"):
        read_npz(tmp_path / "huge.npz")


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    np.savez(tmp_path / "trap.npz", P=np.array(Trap(), object), q=[1.0])
    with pytest.raises(qc.InputError, match="save it dense"):
        qc.load_problem(tmp_path / "trap.npz")
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("text", ["=1+1", "-x", "@a", "'=quoted", " +1", "'plain", "plain"])
def test_guarded_text_is_no_formula_and_comes_back(text):
    assert guard_text(text).lstrip()[0] not in "=+-@"
    assert unguard_text(guard_text(text)) == text
