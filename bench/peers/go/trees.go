package main

import "log"

const leastDepth, lapDepth = 4, 10

type node struct{ left, right *node }

// trees is ../../trees.c.
type trees struct{ *worker }

func newTrees(w *worker) workload { return trees{w} }

func (t trees) build(depth uint64) *node {
	if depth == 0 {
		return &node{}
	}
	left, right := t.build(depth-1), t.build(depth-1)
	if depth == lapDepth {
		t.lap()
	}
	return &node{left, right}
}

func (t trees) countNodes(n *node, depth uint64) uint64 {
	if n.left == nil {
		return 1
	}
	if depth == lapDepth {
		t.lap()
	}
	return 1 + t.countNodes(n.left, depth-1) + t.countNodes(n.right, depth-1)
}

func (t trees) checkTree(tree *node, depth uint64) {
	nodes := t.countNodes(tree, depth)
	if nodes != 2<<depth-1 {
		log.Fatal("a tree has the wrong number of nodes")
	}
	t.operations += nodes
	t.checksum += nodes
}

func (t trees) churn(depth, count uint64) {
	halvings := config.size - depth
	lanes := min(config.threads, (1<<halvings+1)/2)
	lane := (t.id + depth/2) % config.threads
	lapMask := ^uint64(0)
	if depth < lapDepth {
		lapMask = 1<<(lapDepth-depth) - 1
	}
	for i, made := lane, uint64(1); lane < lanes && i < count<<halvings; i, made = i+lanes, made+1 {
		t.checkTree(t.build(depth), depth)
		if made&lapMask == 0 {
			t.lap()
		}
	}
}

func (t trees) run(count uint64) {
	var kept *node
	if t.id == 0 {
		t.checkTree(t.build(config.size+1), config.size+1)
		kept = t.build(config.size)
	}
	for depth := uint64(leastDepth); depth <= config.size; depth += 2 {
		t.churn(depth, count)
	}
	if t.id == 0 {
		t.checkTree(kept, config.size)
	}
}

func (trees) check() {}
