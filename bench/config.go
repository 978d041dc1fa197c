// Package bench measures collectors: it has the workloads, in C on the public header, and reads
// their results and those of the same workloads on other collectors.
//
// It is not API.
package bench

import (
	"fmt"
	"math"
	"strconv"
)

// Config describes a run. Each workload's source says what Size and Count mean for it.
type Config struct {
	Workload  string `json:"workload"`
	HeapBytes uint64 `json:"heap_bytes"`
	Threads   uint64 `json:"threads"`
	Size      uint64 `json:"size"`
	Count     uint64 `json:"count"`
	Rate      uint64 `json:"rate"` // operations a second, or 0 for flat out
	Mutations uint64 `json:"mutations"`
	Options   string `json:"options"` // for gcd_open
}

// Workload is one of the programs that can be run.
type Workload struct {
	Defaults Config
	Summary  string
	Unit     string // of throughput
	// The names and meanings of the flags for Size and Count.
	SizeFlag, SizeHelp, CountFlag, CountHelp string
	MostSize                                 uint64
	SizeInMiB                                bool
	// Paced is whether it can run at a fixed rate, and Divided whether each thread takes a part of Size.
	Paced, Divided bool
	// LiveBytes is the most that is reachable at once, with headers and references of 8 bytes.
	LiveBytes func(size, threads uint64) uint64
}

// Workloads lists them all.
var Workloads = []Workload{
	{
		Defaults: Config{Workload: "trees", HeapBytes: 512 << 20, Threads: 1, Size: 21, Count: 4},
		Summary:  "Build and drop binary trees beside a long-lived one",
		Unit:     "nodes",
		SizeFlag: "depth", SizeHelp: "depth of the long-lived tree", MostSize: 32,
		CountFlag: "rounds", CountHelp: "how many times the long-lived tree's nodes to make at each depth",
		LiveBytes: func(depth, _ uint64) uint64 { return 24 << (depth + 2) }, // the stretch tree
	},
	{
		Defaults: Config{Workload: "cache", HeapBytes: 1280 << 20, Threads: 1, Size: 1_000_000, Count: 5_000_000},
		Summary:  "Run transactions that each replace the oldest entry of a big cache",
		Unit:     "transactions",
		SizeFlag: "entries", SizeHelp: "400-byte entries in the cache", MostSize: 1 << 31,
		CountFlag: "transactions", CountHelp: "transactions to time",
		Paced: true, Divided: true,
		LiveBytes: func(entries, _ uint64) uint64 { return entries * (8 + 40 + 376) }, // slot, entry and body
	},
	{
		Defaults: Config{Workload: "gcbench", Threads: 4, Size: 18, Count: 4},
		Summary:  "Build trees top-down and bottom-up beside a long-lived tree and array",
		Unit:     "nodes",
		SizeFlag: "depth", SizeHelp: "depth of each thread's long-lived tree", MostSize: 27,
		CountFlag: "rounds", CountHelp: "how many times the long-lived tree's nodes to make each way at each depth",
		// Each thread has its tree, its array and its deepest short-lived tree, whose depth is even.
		LiveBytes: func(depth, threads uint64) uint64 { return threads * (2*64<<depth + 64<<(depth&^1)) },
	},
	{
		Defaults: Config{Workload: "splay", Threads: 1, Size: 24_000, Count: 60_000},
		Summary:  "Insert and remove random keys in a splay tree whose nodes have payload trees",
		Unit:     "updates",
		SizeFlag: "nodes", SizeHelp: "nodes in the tree, each with a payload of about 5 KB", MostSize: 1 << 26,
		CountFlag: "updates", CountHelp: "updates to time, each an insertion and a removal",
		Paced: true, Divided: true,
		LiveBytes: func(nodes, _ uint64) uint64 { return nodes * (40 + 63*32 + 32*88) }, // node, payload and words
	},
	{
		Defaults: Config{Workload: "lru", Threads: 1, Size: 100_000, Count: 500_000},
		Summary:  "Request random keys from a hash table that evicts the least recently used",
		Unit:     "requests",
		SizeFlag: "entries", SizeHelp: "entries in the table, with values of 16 to 2056 bytes", MostSize: 1 << 30,
		CountFlag: "requests", CountHelp: "requests to time, of which half miss",
		Divided:   true,
		LiveBytes: func(entries, _ uint64) uint64 { return entries * (8 + 56 + 1044) }, // slot, entry and mean value
	},
	{
		Defaults: Config{Workload: "fragger", Threads: 1, Size: 128, Count: 24},
		Summary:  "Fragment the heap with passes of ever bigger objects, most of which are dropped",
		Unit:     "objects",
		SizeFlag: "live", SizeHelp: "live size at the peak of each pass", MostSize: 1 << 18,
		CountFlag: "passes", CountHelp: "passes to time; the sizes come round after 8",
		Divided: true, SizeInMiB: true,
		LiveBytes: mebibytes,
	},
	{
		Defaults: Config{Workload: "buffers", Threads: 1, Size: 200, Count: 12_000},
		Summary:  "Replace random buffers of 64 KiB to 1 MiB with new ones, and fill them",
		Unit:     "buffers",
		SizeFlag: "buffers", SizeHelp: "buffers to keep", MostSize: 1 << 20,
		CountFlag: "replacements", CountHelp: "replacements to time",
		Paced: true, Divided: true,
		LiveBytes: buffersLiveBytes,
	},
	{
		Defaults: Config{Workload: "vector", Threads: 1, Size: 6_000_000, Count: 80},
		Summary:  "Build vectors of references that grow by copying",
		Unit:     "elements",
		SizeFlag: "elements", SizeHelp: "elements in all eight vectors", MostSize: 1 << 31,
		CountFlag: "passes", CountHelp: "passes to time, each of which builds one vector",
		Divided:   true,
		LiveBytes: vectorLiveBytes,
	},
	{
		Defaults: Config{Workload: "queue", Threads: 1, Size: 1 << 20, Count: 20_000_000},
		Summary:  "Pass cells through a long linked queue",
		Unit:     "cells",
		SizeFlag: "cells", SizeHelp: "cells in the queue, each with a payload of 64 bytes", MostSize: 1 << 31,
		CountFlag: "operations", CountHelp: "cells to pass through",
		Divided:   true,
		LiveBytes: func(cells, _ uint64) uint64 { return cells * (24 + 72) },
	},
	{
		Defaults: Config{Workload: "persistent", Threads: 1, Size: 1 << 20, Count: 1_200_000},
		Summary:  "Update a persistent map whose versions share their structure",
		Unit:     "updates",
		SizeFlag: "keys", SizeHelp: "keys in the map, each with a record of 64 bytes", MostSize: 1 << 31,
		CountFlag: "updates", CountHelp: "updates to time",
		Divided: true,
		// Records and nodes, and for each update since the oldest snapshot a record and about two nodes.
		LiveBytes: func(keys, threads uint64) uint64 { return keys*72 + keys*136/15 + threads*16*1024*(72+2*136) },
	},
	{
		Defaults: Config{Workload: "server", Threads: 1, Size: 80_000, Count: 750_000},
		Summary:  "Answer requests with strings of mixed sizes, which sessions keep for a while",
		Unit:     "requests",
		SizeFlag: "sessions", SizeHelp: "sessions, each of which keeps about 1.4 KB", MostSize: 1 << 30,
		CountFlag: "requests", CountHelp: "requests to time",
		Divided:   true,
		LiveBytes: func(sessions, _ uint64) uint64 { return sessions * (8 + 40 + 130 + 1217) }, // slot, session, mean name and reply
	},
	{
		Defaults: Config{Workload: "gcold", Threads: 1, Size: 300, Count: 10_000, Mutations: 2},
		Summary:  "Allocate short-lived objects while mutating a big old generation",
		Unit:     "steps",
		SizeFlag: "live", SizeHelp: "size of the long-lived trees", MostSize: 1 << 18,
		CountFlag: "steps", CountHelp: "steps to time, each allocating 1 MiB",
		Paced: true, Divided: true, SizeInMiB: true,
		LiveBytes: mebibytes,
	},
}

func mebibytes(size, _ uint64) uint64 { return size << 20 }

// buffersLiveBytes allows for a sum of lengths that is four standard deviations above its mean, and for
// the buffer that each thread is filling.
func buffersLiveBytes(buffers, threads uint64) uint64 {
	const mean, deviation = 544 << 10, 277 << 10
	return buffers*mean + uint64(4*deviation*math.Sqrt(float64(buffers))) + threads<<20
}

// vectorLiveBytes counts the arrays and boxes of all the vectors, and the array that the longest last outgrew.
func vectorLiveBytes(elements, threads uint64) (bytes uint64) {
	var outgrown uint64
	capacity := uint64(8)
	for shares := range uint64(8) {
		length := elements / max(threads, 1) * (shares + 1) / 36
		for capacity < min(length, 1<<40) {
			outgrown, capacity = capacity, capacity+capacity/2
		}
		bytes += 8*capacity + length/4*16
	}
	return threads * (bytes + 8*outgrown)
}

// HeapFor returns a multiple of the live size, rounded up to whole huge pages as every collector can have it.
func (w Workload) HeapFor(c Config, factor float64) uint64 {
	const page, least = 2 << 20, 8 << 20
	return max((uint64(float64(w.LiveBytes(c.Size, c.Threads))*factor)+page-1)/page*page, least)
}

// HeapFactor is the multiple of the live size that a run gets if nothing gives its heap's size.
func (w Workload) HeapFactor() float64 {
	switch w.Defaults.Workload {
	case "gcold":
		return 1.5
	case "buffers", "vector", "queue", "persistent", "server":
		return 3
	}
	return 2
}

// Find returns the workload of that name. The name is the program's own, never a user's.
func Find(name string) Workload {
	for _, w := range Workloads {
		if w.Defaults.Workload == name {
			return w
		}
	}
	panic("bench: no workload " + name)
}

// Complete fills in a heap size that follows from the live size, and refuses what cannot run.
func (w Workload) Complete(c Config) (Config, error) {
	const mostThreads, mostCount, mostRate = 1024, 1 << 31, 1_000_000_000
	if c.HeapBytes == 0 {
		c.HeapBytes = w.HeapFor(c, w.HeapFactor())
	}
	for _, limit := range []struct {
		flag               string
		value, least, most uint64
	}{
		{"threads", c.Threads, 1, mostThreads},
		{w.SizeFlag, c.Size, 1, w.MostSize},
		{w.CountFlag, c.Count, 1, mostCount},
		{"rate", c.Rate, 0, mostRate},
	} {
		if limit.value < limit.least || limit.value > limit.most {
			return c, fmt.Errorf("--%s is %d; give %d to %d", limit.flag, limit.value, limit.least, limit.most)
		}
	}
	if w.Divided && c.Size < c.Threads {
		return c, fmt.Errorf("--%s is too small to divide among %d threads", w.SizeFlag, c.Threads)
	}
	return c, nil
}

// Arguments returns the command line that every program under peers/ takes.
func (c Config) Arguments() []string {
	arguments := []string{c.Workload}
	for _, n := range []uint64{c.HeapBytes, c.Threads, c.Size, c.Count, c.Rate, c.Mutations} {
		arguments = append(arguments, strconv.FormatUint(n, 10))
	}
	return arguments
}
