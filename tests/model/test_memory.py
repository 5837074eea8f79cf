"""The free memory, under the limits that shells, containers and schedulers set."""

import platform

import psutil
import pytest

import dame_nx as dn
from dame_nx.model import memory

MB = 10**6


@pytest.fixture
def system(tmp_path, monkeypatch):
    def system(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(str(text))
        monkeypatch.setattr(memory, "_ROOT", tmp_path)

    return system


def test_the_tightest_of_nested_groups_counts_with_what_other_processes_use(system):
    job = "sys/fs/cgroup/slurm/job_7"
    system(
        {
            "proc/self/cgroup": "0::/slurm/job_7/step_0\n",
            f"{job}/step_0/memory.max": "max\n",
            f"{job}/memory.max": 100 * MB,
            f"{job}/memory.current": 70 * MB,
            f"{job}/memory.stat": f"anon 1\nactive_file {5 * MB}\ninactive_file {15 * MB}\n",
            "sys/fs/cgroup/slurm/memory.max": 10**15,
        }
    )
    assert memory.available_bytes() == 50 * MB
    memory.require_memory(50 * MB, "This", "Do less.")
    with pytest.raises(dn.InputError, match=r"^This needs about 1\.2 GB.* 50 MB is free\. Do less"):
        memory.require_memory(1200 * MB, "This", "Do less.")


@pytest.mark.parametrize("folder", ["memory/slurm/job_7", "memory"])  # a job's; a container's
def test_groups_of_the_first_version(system, folder):
    system(
        {
            "proc/self/cgroup": "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7\n0::/\n",
            f"sys/fs/cgroup/{folder}/memory.limit_in_bytes": 100 * MB,
            f"sys/fs/cgroup/{folder}/memory.usage_in_bytes": 70 * MB,
            f"sys/fs/cgroup/{folder}/memory.stat": f"total_active_file 0\ntotal_inactive_file {MB}",
        }
    )
    assert memory.available_bytes() == 31 * MB


@pytest.mark.skipif(not psutil.LINUX, reason="other systems do not enforce these limits")
@pytest.mark.parametrize(("limit", "usage"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_ulimit(limit, usage):
    process, kind = psutil.Process(), getattr(psutil, limit)
    before = process.rlimit(kind)
    process.rlimit(kind, (getattr(process.memory_info(), usage) + 100 * MB, before[1]))
    try:
        free = memory.available_bytes()
    finally:
        process.rlimit(kind, before)
    assert free == pytest.approx(100 * MB, abs=10 * MB)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other allocators are left alone")
def test_memory_freed_between_live_blocks_goes_back_to_the_system():
    blocks = [b"x" * (50_000 + k) for k in range(2000)]
    del blocks[::2]
    before = psutil.Process().memory_info().rss
    memory.hand_back_freed_memory()
    assert before - psutil.Process().memory_info().rss > 30 * MB
