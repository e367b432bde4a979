import pytest

from monorail.system.capacity import available_memory, total_memory

V2 = {
    "proc/self/cgroup": "0::/job/step\n",
    "sys/fs/cgroup/job/memory.max": "9000\n",
    "sys/fs/cgroup/job/memory.current": "5000\n",
    "sys/fs/cgroup/job/memory.stat": "anon 2000\nactive_file 1000\ninactive_file 2000\n",
    "sys/fs/cgroup/job/step/memory.max": "max\n",
}
V1_CONTAINER = {
    "proc/self/cgroup": "3:cpu:/docker/1\n2:memory:/docker/1\n",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "9000\n",
    "sys/fs/cgroup/memory/memory.usage_in_bytes": "5000\n",
    "sys/fs/cgroup/memory/memory.stat": "total_active_file 1000\ntotal_inactive_file 2000\n",
}


@pytest.mark.parametrize("files", [V2, V1_CONTAINER], ids=["v2", "v1"])
def test_a_cgroup_limits_memory_and_its_file_cache_is_free(tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_memory(tmp_path) == 7000
    assert total_memory(tmp_path) == 9000
