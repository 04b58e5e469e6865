import math
import os

import pytest

from drobas.backends import cores

V1 = "5:cpuset:/job\n4:cpu,cpuacct:/job\n"


def v1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("membership", "files", "quota"),
    [
        ("0::/\n", {"cpu.max": "250000 100000\n"}, 2.5),
        ("0::/\n", {"cpu.max": "max 100000\n"}, math.inf),
        ("0::/pod/app\n", {"pod/cpu.max": "3000 1000", "pod/app/cpu.max": "max 1000"}, 3),
        ("0::/pod/app\n", {"pod/cpu.max": "3000 1000", "pod/app/cpu.max": "500 1000"}, 0.5),
        ("0::/pod/app\n", {"pod/other/cpu.max": "1000 1000"}, math.inf),
        (V1, v1("cpu,cpuacct/job", 400_000), 4),
        (V1, v1("cpu", 150_000), 1.5),  # A container sees its own group at the top.
        (V1, v1("cpu,cpuacct/job", -1), math.inf),
        (V1 + "0::/job\n", v1("cpu/job", 200_000), 2),
        ("0::/\n", {"cpu.max": "1000 0"}, math.inf),
        ("nonsense", {"cpu.max": ""}, math.inf),
    ],
)
def test_the_quota_is_the_tightest_on_the_way_up(tmp_path, membership, files, quota):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cores.cpu_quota(tmp_path) == quota


def test_a_system_without_control_groups_has_no_quota(tmp_path):
    assert cores.cpu_quota(tmp_path) == math.inf


@pytest.mark.parametrize(("quota", "count"), [(0.1, 1), (2.5, 3), (99, 64), (math.inf, 64)])
def test_the_count_is_the_affinity_within_the_quota(monkeypatch, quota, count):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64), raising=False)
    monkeypatch.setattr(cores, "cpu_quota", lambda: quota)
    assert cores.core_count() == count
