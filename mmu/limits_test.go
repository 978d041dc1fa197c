package mmu

import (
	"math"
	"os"
	"path/filepath"
	"testing"
)

func TestTheTightestEnclosingCgroupCounts(t *testing.T) {
	root := t.TempDir()
	for path, text := range map[string]string{
		"v2/a/memory.max": "500\n", "v2/a/b/memory.max": "max\n", "v2/a/b/c/memory.max": "900\n", "v2/high/memory.high": "300\n",
		"v2/other/memory.max": "1\n", "v1/memory.limit_in_bytes": "9223372036854771712\n", "v1/job/memory.limit_in_bytes": "700\n",
		"v2/a/cpu.max": "150000 100000\n", "v2/a/b/cpu.max": "max 100000\n", "v1/cpu.cfs_quota_us": "-1\n", "v1/cpu.cfs_period_us": "100000\n",
		"v1/job/cpu.cfs_quota_us": "25000\n", "v1/job/cpu.cfs_period_us": "50000\n",
	} {
		path = filepath.Join(root, path)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil || os.WriteFile(path, []byte(text), 0o644) != nil {
			t.Fatal(path)
		}
	}
	mounts := "1 0 0:1 / " + root + "/v2 rw - cgroup2 cgroup2 rw\n2 0 0:2 /docker " + root + "/v1 rw - cgroup cgroup rw,cpu,memory"
	for memberships, want := range map[string]uint64{
		"0::/a/b/c": 500, "0::/high": 300, "0::/": Unlimited, "4:cpu,memory:/docker/job\n0::/": 700, "4:memory:/docker": Unlimited, "": Unlimited,
		"0::/../other": Unlimited,
	} {
		if got := (cgroups{memberships, mounts}).memoryLimit(); got != want {
			t.Errorf("%q: got %d, want %d", memberships, got, want)
		}
	}
	for memberships, want := range map[string]float64{
		"0::/a/b/c": 1.5, "0::/high": math.Inf(1), "4:cpu,memory:/docker/job\n0::/": 0.5, "4:cpuset:/docker/job": math.Inf(1), "4:cpu:/docker": math.Inf(1),
	} {
		if got := (cgroups{memberships, mounts}).cpuQuota(); got != want {
			t.Errorf("%q: got %v CPUs, want %v", memberships, got, want)
		}
	}
}
