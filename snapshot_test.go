package gcd_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"

	"gcd.example/gcd.git"
	"gcd.example/gcd.git/internal/inspect/visit"
)

func TestSnapshotFromInsideAndThroughTheDoor(t *testing.T) {
	const length, nodesOfRoots = 5000, 3
	_, thread, cells := open(t, "max=16M,stress=1,verify=1,name=in go")
	list := gcd.Push[Cell](thread)
	for i := range length {
		if err := prepend(thread, cells, list, i); err != nil {
			t.Fatal(err)
		}
	}
	check := func(text []byte, err error) {
		t.Helper()
		var file struct {
			Snapshot struct {
				Nodes int `json:"node_count"`
			}
			Strings []string
		}
		err = errors.Join(err, json.Unmarshal(text, &file))
		if err != nil || file.Snapshot.Nodes != length+nodesOfRoots || !slices.Contains(file.Strings, "(Thread of a goroutine)") {
			t.Errorf("%v: %+v", err, file)
		}
	}
	path := t.TempDir() + "/a.heapsnapshot"
	if err := thread.Snapshot(path); err != nil {
		t.Fatal(err)
	}
	check(os.ReadFile(path))
	if err := thread.Snapshot(path + "/a"); !errors.Is(err, gcd.ErrSystem) || !strings.Contains(err.Error(), path) {
		t.Error(err)
	}
	if err := thread.Snapshot("a\x00"); !errors.Is(err, gcd.ErrBadArgument) {
		t.Error(err)
	}

	thread.Park()
	v := must(visit.Open(os.Getpid()))
	defer v.Close()
	heaps := must(v.Heaps())
	latest := heaps[len(heaps)-1]
	if latest.Name != "in go" {
		t.Fatalf("%+v", heaps)
	}
	var text bytes.Buffer
	err := v.Snapshot(latest.Number, &text)
	check(text.Bytes(), err)
}
