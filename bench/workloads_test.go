package bench

import (
	"encoding/json"
	"os/exec"
	"path/filepath"
	"testing"
)

func TestWorkloadsAgreeWithGo(t *testing.T) {
	peer := filepath.Join(t.TempDir(), "go")
	if output, err := exec.Command("go", "build", "-buildvcs=false", "-o", peer, "./peers/go").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	for _, config := range []Config{
		{Workload: "trees", Size: 13, Count: 16},
		{Workload: "cache", Size: 2000, Count: 20_000},
		{Workload: "gcbench", Size: 12, Count: 8},
		{Workload: "splay", Size: 300, Count: 8000},
		{Workload: "lru", Size: 1000, Count: 60_000},
		{Workload: "fragger", Size: 3, Count: 10},
		{Workload: "buffers", Size: 4, Count: 60},
		{Workload: "vector", Size: 150_000, Count: 24},
		{Workload: "queue", Size: 10_000, Count: 300_000},
		{Workload: "persistent", Size: 3000, Count: 40_000},
		{Workload: "server", Size: 1000, Count: 20_000},
	} {
		t.Run(config.Workload, func(t *testing.T) {
			config.Threads, config.HeapBytes, config.Options = 2, 12<<20, "stress=1,verify=1"
			got, err := Run(config, nil, nil)
			if err != nil {
				t.Fatal(err)
			}
			var want Raw
			output, err := exec.Command(peer, config.Arguments()...).Output()
			if err == nil {
				err = json.Unmarshal(output, &want)
			}
			if err != nil {
				t.Fatalf("the Go peer: %v", err)
			}
			if got.Checksum != want.Checksum || got.Operations != want.Operations || laps(got) != laps(want) {
				t.Errorf("gcd has checksum %d after %d operations in %d laps, and Go %d after %d in %d",
					got.Checksum, got.Operations, laps(got), want.Checksum, want.Operations, laps(want))
			}
			t.Logf("%d cycles moved %d bytes", got.Stats["cycles"], got.Stats["relocated_bytes"])
		})
	}
}

func laps(r Raw) (total uint64) {
	for _, n := range r.Latencies {
		total += n
	}
	return total
}
