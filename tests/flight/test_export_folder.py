import hashlib

import pytest

from midcourse.c_kernels.errors import InputError
from midcourse.flight.export import folder as writing
from midcourse.flight.export.folder import MANIFEST, write_folder

FIRST = {"Makefile": b"one", "src/kept.c": b"same", "src/gains.c": b"old"}
SECOND = {"Makefile": b"two", "src/kept.c": b"same", "src/planner.c": b"new"}


def contents(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST)
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def assert_refused(folder, around, match):
    before = contents(around)
    with pytest.raises(InputError, match=match):
        write_folder(folder, SECOND)
    assert contents(around) == before


def test_a_second_export_replaces_the_first_and_leaves_a_users_files(tmp_path):
    write_folder(tmp_path, FIRST)
    (tmp_path / "src" / "mine.c").write_bytes(b"mine")
    kept = (tmp_path / "src" / "kept.c").stat()
    write_folder(tmp_path, SECOND)
    assert contents(tmp_path) == SECOND | {"src/mine.c": b"mine"}
    assert (tmp_path / "src" / "kept.c").stat().st_ino == kept.st_ino, "make would build it again"
    listed = dict(line.split("  ")[::-1] for line in (tmp_path / MANIFEST).read_text().splitlines())
    assert listed == {name: hashlib.sha256(content).hexdigest() for name, content in SECOND.items()}


def test_a_users_file_with_an_exports_name_stops_everything(tmp_path):
    (tmp_path / "Makefile").write_bytes(b"mine")
    assert_refused(tmp_path, tmp_path, "did not write.*: Makefile")
    assert [path.name for path in tmp_path.iterdir()] == ["Makefile"]


@pytest.mark.parametrize("name", FIRST)
def test_an_edited_file_is_neither_replaced_nor_removed(name, tmp_path):
    write_folder(tmp_path, FIRST)
    (tmp_path / name).write_bytes(b"edited")
    assert_refused(tmp_path, tmp_path, f"changed since: {name}")


@pytest.mark.parametrize(
    ("link", "target"), [("Makefile", "file"), ("Makefile", "none"), ("src", "."), (MANIFEST, "file")]
)
def test_a_link_is_not_followed(link, target, tmp_path):
    for name in ("out", "elsewhere"):
        (tmp_path / name).mkdir()
    (tmp_path / "elsewhere" / "file").write_bytes(b"two")
    (tmp_path / "out" / link).symlink_to(tmp_path / "elsewhere" / target)
    assert_refused(tmp_path / "out", tmp_path, link)


@pytest.mark.parametrize("name", ["../file", "src/../../file", "{tmp_path}/file"])
def test_a_list_of_files_that_leads_out_of_the_folder_is_refused(name, tmp_path):
    (tmp_path / "out" / "src").mkdir(parents=True)
    (tmp_path / "file").write_bytes(b"mine")
    (tmp_path / "out" / MANIFEST).write_text(
        f"{hashlib.sha256(b'mine').hexdigest()}  {name.format(tmp_path=tmp_path)}\n"
    )
    assert_refused(tmp_path / "out", tmp_path, "not an export's list")


@pytest.mark.parametrize("place", ["file", "file/below"])
def test_a_file_is_no_place_for_an_export(place, tmp_path):
    (tmp_path / "file").write_bytes(b"mine")
    assert_refused(tmp_path / place, tmp_path, "file is not a folder")


@pytest.mark.parametrize("writes", range(4))
def test_an_export_that_was_cut_short_does_not_block_the_next(writes, tmp_path, monkeypatch):
    write_folder(tmp_path, FIRST)
    write, left = writing.write_atomically, iter(range(writes))
    with monkeypatch.context() as patch, pytest.raises(StopIteration):
        patch.setattr(writing, "write_atomically", lambda *arguments: (next(left), write(*arguments)))
        write_folder(tmp_path, SECOND)
    write_folder(tmp_path, {"Makefile": b"three"})
    assert contents(tmp_path) == {"Makefile": b"three"}
