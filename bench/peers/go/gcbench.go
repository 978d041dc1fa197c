package main

import "log"

const doublesALeaf = 8

type benchNode struct {
	left, right *benchNode
	i, _        int32
}

// gcbench is ../../gcbench.c.
type gcbench struct {
	*worker
	tree  *benchNode
	array []float64
}

func newGCBench(w *worker) workload {
	g := &gcbench{worker: w}
	g.tree = g.topDown(config.size)
	g.array = make([]float64, doublesALeaf<<config.size)
	for i := range g.array {
		g.array[i] = 1 / float64(i+1)
	}
	return g
}

func (g *gcbench) populate(n *benchNode, depth uint64) {
	if depth == 0 {
		return
	}
	if depth == lapDepth {
		g.lap()
	}
	n.left = &benchNode{}
	n.right = &benchNode{}
	n.i = int32(depth)
	g.populate(n.left, depth-1)
	g.populate(n.right, depth-1)
}

// topDown is not inlined, or the tree's root would be on its caller's stack.
//
//go:noinline
func (g *gcbench) topDown(depth uint64) *benchNode {
	root := &benchNode{}
	g.populate(root, depth)
	return root
}

func (g *gcbench) bottomUp(depth uint64) *benchNode {
	if depth == 0 {
		return &benchNode{}
	}
	left, right := g.bottomUp(depth-1), g.bottomUp(depth-1)
	if depth == lapDepth {
		g.lap()
	}
	return &benchNode{left: left, right: right, i: int32(depth)}
}

func (g *gcbench) countNodes(n *benchNode) uint64 {
	if n.i == 0 {
		return 1
	}
	if n.i == lapDepth {
		g.lap()
	}
	return 1 + g.countNodes(n.left) + g.countNodes(n.right)
}

func (g *gcbench) checkTree(tree *benchNode, depth uint64) {
	nodes := g.countNodes(tree)
	if nodes != 2<<depth-1 {
		log.Fatal("a tree has the wrong number of nodes")
	}
	g.operations += nodes
	g.checksum += nodes
}

func (g *gcbench) churn(depth, trees uint64, build func(depth uint64) *benchNode) {
	lapMask := ^uint64(0)
	if depth < lapDepth {
		lapMask = 1<<(lapDepth-depth) - 1
	}
	for made := uint64(1); made <= trees; made++ {
		g.checkTree(build(depth), depth)
		if made&lapMask == 0 {
			g.lap()
		}
	}
}

func (g *gcbench) run(count uint64) {
	for depth := uint64(leastDepth); depth <= config.size; depth += 2 {
		g.churn(depth, count<<(config.size-depth), g.topDown)
		g.churn(depth, count<<(config.size-depth), g.bottomUp)
	}
}

func (g *gcbench) check() {
	g.checkTree(g.tree, config.size)
	for i, x := range g.array {
		if x != 1/float64(i+1) {
			log.Fatal("the long-lived array has changed")
		}
	}
}
