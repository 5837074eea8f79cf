import os
import stat

import pytest

from dame_nx.export.storage.files import replacing

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")


def write(path, content):
    with replacing(path) as file:
        file.write(content)


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_failure_leaves_the_earlier_file_and_no_other(tmp_path, failure):
    path = tmp_path / "file"
    write(path, b"earlier")
    with pytest.raises(failure), replacing(path) as file:
        file.write(b"half")
        raise failure
    assert path.read_bytes() == b"earlier" and list(tmp_path.iterdir()) == [path]


def test_overlapping_writers_each_write_a_whole_file(tmp_path):
    path = tmp_path / ("long" * 63)
    with replacing(path) as slow:
        slow.write(b"slow")
        write(path, b"the quick one")
        assert path.read_bytes() == b"the quick one"
    assert path.read_bytes() == b"slow" and list(tmp_path.iterdir()) == [path]


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_permissions_are_kept_even_while_writing(tmp_path, mode):
    path = tmp_path / "file"
    path.touch()
    path.chmod(mode)
    with replacing(path) as file:
        assert stat.S_IMODE(os.fstat(file.fileno()).st_mode) == mode
    assert stat.S_IMODE(path.stat().st_mode) == mode


@posix
def test_a_new_file_has_the_usual_permissions(tmp_path):
    write(tmp_path / "ours", b"")
    (tmp_path / "usual").touch()
    assert (tmp_path / "ours").stat().st_mode == (tmp_path / "usual").stat().st_mode


@posix
def test_a_link_is_followed_and_a_pipe_is_left_alone(tmp_path):
    link, pipe = tmp_path / "link", tmp_path / "pipe"
    link.symlink_to("real")
    write(link, b"content")
    assert link.is_symlink() and (tmp_path / "real").read_bytes() == b"content"
    os.mkfifo(pipe)
    with pytest.raises(OSError, match="not a regular file"):
        write(pipe, b"content")
    assert pipe.is_fifo()
