"""Parts that are still on their way to a slow disk when a run goes on, fails or ends."""

import errno
import time

import pytest

from delayspec._run.scheduling.directory_store import DirectoryStore
from delayspec._run.scheduling.write_behind import WriteBehind


class SlowDisk(DirectoryStore):
    def put(self, name, part):
        time.sleep(0.05)
        if part == "too large":
            raise OSError(errno.ENOSPC, "No space left on device")
        super().put(name, part)


def test_the_last_part_reaches_the_disk_when_a_run_is_stopped(tmp_path):
    store = WriteBehind(SlowDisk(tmp_path), room=0)
    store.put("task-0", [1, 2])
    store.close()
    assert DirectoryStore(tmp_path).get("task-0") == [1, 2]


@pytest.mark.parametrize("room", [0, 1e6])
def test_a_part_can_be_read_at_once_and_again(tmp_path, room):
    store = WriteBehind(SlowDisk(tmp_path), room)
    store.put("task-0", [1, 2])
    assert store.get("task-0") == store.get("task-0") == [1, 2]
    store.close()


def test_a_part_is_kept_if_what_replaces_it_cannot_be_written(tmp_path):
    store = WriteBehind(SlowDisk(tmp_path), room=0)
    store.put("task-0", [1, 2])
    store.put("batch-0", "too large")
    with pytest.raises(OSError, match="No space"):
        store.discard("task-0")
    store.close()
    assert DirectoryStore(tmp_path).names() == ["task-0"]
