import os
import signal

import pytest

from sparsenet import InputError
from sparsenet.io.output import publishing


def publish(folder, files, inputs=(), supersedes=()):
    with publishing(folder, inputs, supersedes) as staging:
        for name, text in files.items():
            (staging / name).write_text(text)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.name != ".sparsenet.json"}


def test_our_files_are_replaced_stale_ones_removed_and_others_left(tmp_path):
    (tmp_path / "report").write_text("the user's")
    publish(tmp_path, {"a": "1", "b": "1"})
    publish(tmp_path, {"a": "2"}, supersedes=["a", "b", "report"])
    assert contents(tmp_path) == {"a": "2", "report": "the user's"}


@pytest.mark.parametrize("case", ["foreign", "edited", "input", "link"])
def test_what_is_not_ours_is_never_overwritten(tmp_path, case):
    publish(tmp_path, {"a": "1"} | ({"b": "1"} if case in ("edited", "input") else {}))
    if case == "link":
        (tmp_path / "b").symlink_to(tmp_path / "a")
    elif case != "input":
        (tmp_path / "b").write_text("2")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"b: .* overwritten"):
        publish(tmp_path, {"a": "3", "b": "3"}, [tmp_path / "b"] * (case == "input"))
    assert contents(tmp_path) == before


def test_an_interrupted_run_leaves_the_earlier_files_and_no_new_folder(tmp_path):
    publish(tmp_path, {"a": "1"})
    for folder in (tmp_path, tmp_path / "new" / "deeper"):
        with pytest.raises(KeyboardInterrupt), publishing(folder) as staging:
            (staging / "a").write_text("2")
            raise KeyboardInterrupt
    assert contents(tmp_path) == {"a": "1"}


@pytest.mark.parametrize("mishap", ["error", "signal"])
def test_files_change_together(tmp_path, monkeypatch, mishap):
    publish(tmp_path, {"a": "1", "b": "1"})
    replace = os.replace

    def troubled(source, destination):
        if destination == tmp_path / "b":
            if mishap == "error":
                raise OSError(28, "No space left on device")
            signal.raise_signal(signal.SIGINT)
        replace(source, destination)

    monkeypatch.setattr(os, "replace", troubled)
    with pytest.raises(InputError if mishap == "error" else KeyboardInterrupt):
        publish(tmp_path, {"a": "2", "b": "2"})
    assert contents(tmp_path) == dict.fromkeys("ab", "1" if mishap == "error" else "2")
    monkeypatch.undo()
    publish(tmp_path, {"a": "3", "b": "3"})
    assert contents(tmp_path) == {"a": "3", "b": "3"}
