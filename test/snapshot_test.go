package test

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// heapGraph is a .heapsnapshot, read by what its own head says.
type heapGraph []graphNode

type graphNode struct {
	kind, name string
	size       int
	edges      []graphEdge
}

type graphEdge struct {
	kind, label string
	to          int
}

func parseSnapshot(t *testing.T, text string) heapGraph {
	t.Helper()
	var file struct {
		Snapshot struct {
			Meta struct {
				NodeFields []string `json:"node_fields"`
				NodeTypes  []any    `json:"node_types"`
				EdgeFields []string `json:"edge_fields"`
				EdgeTypes  []any    `json:"edge_types"`
			}
			Nodes int `json:"node_count"`
			Edges int `json:"edge_count"`
		}
		Nodes, Edges []int
		Strings      []string
	}
	err := json.Unmarshal([]byte(text), &file)
	head, meta := file.Snapshot, file.Snapshot.Meta
	if err != nil || head.Nodes*len(meta.NodeFields) != len(file.Nodes) || head.Edges*len(meta.EdgeFields) != len(file.Edges) {
		t.Fatalf("%v: %+v with %d and %d numbers", err, head, len(file.Nodes), len(file.Edges))
	}
	var g heapGraph
	edges, ids := file.Edges, map[int]bool{}
	for numbers := range slices.Chunk(file.Nodes, len(meta.NodeFields)) {
		field := func(name string) int { return numbers[slices.Index(meta.NodeFields, name)] }
		n := graphNode{kind: meta.NodeTypes[0].([]any)[field("type")].(string), name: file.Strings[field("name")], size: field("self_size")}
		for ids[field("id")] = true; len(n.edges) < field("edge_count"); edges = edges[len(meta.EdgeFields):] {
			e := graphEdge{meta.EdgeTypes[0].([]any)[edges[0]].(string), fmt.Sprintf("[%d]", edges[1]), edges[2] / len(meta.NodeFields)}
			if e.kind != "element" {
				e.label = file.Strings[edges[1]]
			}
			if edges[2]%len(meta.NodeFields) != 0 || e.to >= head.Nodes {
				t.Fatalf("an edge leads to %d", edges[2])
			}
			n.edges = append(n.edges, e)
		}
		g = append(g, n)
	}
	if len(edges) > 0 || len(ids) != len(g) {
		t.Fatalf("%d numbers of edges are no node's, and %d nodes have %d IDs", len(edges), len(g), len(ids))
	}
	return g
}

func readSnapshot(t *testing.T, path string) heapGraph {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return parseSnapshot(t, string(text))
}

// retainers returns, for each node that strong edges lead to, the one before it on a shortest path.
func (g heapGraph) retainers() map[int]int {
	from := map[int]int{0: 0}
	for queue := []int{0}; len(queue) > 0; queue = queue[1:] {
		for _, e := range g[queue[0]].edges {
			if _, met := from[e.to]; !met && e.kind != "weak" {
				from[e.to], queue = queue[0], append(queue, e.to)
			}
		}
	}
	return from
}

// retainedCells counts the cells that the roots keep alive.
func (g heapGraph) retainedCells() (count int) {
	for i := range g.retainers() {
		if g[i].name == "cell" {
			count++
		}
	}
	return count
}

// inBothLibraries runs a test as it is and under stress, with the environment and the program to use.
func inBothLibraries(t *testing.T, test func(t *testing.T, program ...string)) {
	d := startDaemon(t)
	for name, program := range map[string]string{"embedded": suite(t), "served": clientSuite(t)} {
		t.Run(name, func(t *testing.T) { test(t, d.variable(), program) })
		t.Run(name+"/stressed", func(t *testing.T) { test(t, d.variable(), stressed, program) })
	}
}

func snapshotCase(t *testing.T, name string, program []string) (path, output string) {
	t.Helper()
	path = t.TempDir() + "/a.heapsnapshot"
	return path, run(t, slices.Concat([]string{"GCD_TEST_SNAPSHOT=" + path}, program, []string{name})...)
}

func lastLine(output string) string {
	output = strings.TrimSpace(output)
	return output[strings.LastIndexByte(output, '\n')+1:]
}

func TestSnapshotHasEveryRootAndReference(t *testing.T) {
	want := []string{
		"(Awaiting finalization) [0] finalizable",
		"(Fiber on thread N, painter) [0] running",
		"(Fiber) [0] asleep",
		"(Globals) [0] global \"\\\né\ufffd",
		"(Notifying weak references) [0] weak",
		"(Pins) [0] pinned",
		"(Thread N, painter) [0] on the stack",
		"(Thread N, painter) [1] wide",
		"(Thread N, painter) [2] weak",
		"(Thread N, painter) [3] soft",
		"(Thread N, painter) [4] ephemeron",
		"ephemeron weak target on the stack",
		"ephemeron weak value layout 10",
		"on the stack value of an ephemeron layout 10",
		"soft target cached",
		"weak weak target on the stack",
		"wide +1000 far",
		"wide +8 near",
		"wide [99999] last",
	}
	inBothLibraries(t, func(t *testing.T, program ...string) {
		path, output := snapshotCase(t, "snapshot_of_everything", program)
		g := readSnapshot(t, path)
		var got []string
		bytes := 0
		for _, n := range g[2:] {
			bytes += n.size
			for _, e := range n.edges {
				if e.kind == "weak" {
					e.label = "weak " + e.label
				}
				got = append(got, regexp.MustCompile(`hread \d+`).ReplaceAllString(n.name, "hread N")+" "+e.label+" "+g[e.to].name)
			}
		}
		if slices.Sort(got); !slices.Equal(got, want) || len(g.retainers()) != len(g) {
			t.Errorf("%d of %d nodes are retained, by:\n%s", len(g.retainers()), len(g), strings.Join(got, "\n"))
		}
		// The one large object has a word before its header.
		if live, _ := strconv.Atoi(lastLine(output)); bytes != live && bytes+8 != live {
			t.Errorf("the objects have %d bytes, and %d are live", bytes, live)
		}
	})
}

func TestSnapshotMissesNothingThatThreadsMove(t *testing.T) {
	inBothLibraries(t, func(t *testing.T, program ...string) {
		path, output := snapshotCase(t, "snapshots_beside_other_threads", program)
		for _, path := range glob(t, path+"*") {
			if cells := readSnapshot(t, path).retainedCells(); cells != 512*200 {
				t.Errorf("%s has %d cells\n%s", path, cells, output)
			}
		}
	})
}

// It logs the times, which a busy machine could make anything.
func TestSnapshotCostIsInProportion(t *testing.T) {
	var memory, file [2]int64
	for i, objects := range []int64{1e6, 1e7} {
		var seconds float64
		var stayed int64
		output := run(t, fmt.Sprint("GCD_TEST_OBJECTS=", objects), suite(t), "cost_of_a_snapshot")
		_, err := fmt.Sscan(lastLine(output), &seconds, &memory[i], &file[i], &stayed)
		t.Logf("%d objects: %.2f s of CPU, %.1f MiB of memory, %.0f MiB of file", objects, seconds, float64(memory[i])/(1<<20), float64(file[i])/(1<<20))
		if err != nil || memory[i] > 16*objects+8<<20 || file[i] < 20*objects || stayed > 8<<20 {
			t.Errorf("%v: %s", err, output)
		}
	}
	if file[1] > 12*file[0] {
		t.Error(file)
	}
}

// The manual's walk through a leak, with a count of retainers in place of Chrome.
func TestTheManualsLeakShowsInASnapshot(t *testing.T) {
	page, _ := os.ReadFile(repository + "/docs/inspecting.md")
	_, rest, _ := strings.Cut(string(page), "```scheme\n")
	source, _, _ := strings.Cut(rest, "```")
	c := startHost(t, me(), scheme(t, "gcd"), writeFile(t, t.TempDir()+"/leak.scm", source))
	c.expect("served")
	g := parseSnapshot(t, run(t, noDaemon(t), gcd(), "heap", "--snapshot", c.pid()))
	retainers, known, paths := g.retainers(), map[int]string{1: g[1].name}, map[string]int{}
	var pathTo func(i int) string // with one name for each run of them
	pathTo = func(i int) string {
		if from := retainers[i]; known[i] == "" {
			if known[i] = pathTo(from); g[from].name != g[i].name {
				known[i] = g[i].name + " < " + known[i]
			}
		}
		return known[i]
	}
	for i := range retainers {
		if g[i].name == "string" && g[i].size > 1000 {
			paths[pathTo(i)]++
		}
	}
	if !maps.Equal(paths, map[string]int{"string < frame < procedure < pair < frame < procedure < (Globals) < (GC roots)": 20000}) {
		t.Error(paths)
	}
}
