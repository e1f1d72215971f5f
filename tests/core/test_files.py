import pytest

from resolvex_ops.core.files import replacing


def test_a_failed_write_leaves_the_earlier_file_and_no_litter(tmp_path):
    target = tmp_path / "model.txt"
    with replacing(target) as draft:
        draft.write_text("earlier")
    with pytest.raises(OSError, match="full"), replacing(target) as draft:
        draft.write_text("lat")
        raise OSError("disk full")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"No such folder.*absent'"):
        replacing(tmp_path / "absent" / "model.txt").__enter__()


def test_a_folder_is_no_target(tmp_path):
    with pytest.raises(IsADirectoryError, match="name a file"), replacing(tmp_path):
        pass
