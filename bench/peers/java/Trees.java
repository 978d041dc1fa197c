/** ../../trees.c */
final class Trees extends Worker {
    private static final int LEAST_DEPTH = 4, LAP_DEPTH = 10;

    private record Node(Node left, Node right) {}

    Trees(int id) {
        super(id);
    }

    private Node build(int depth) {
        if (depth == 0) {
            return new Node(null, null);
        }
        Node left = build(depth - 1), right = build(depth - 1);
        if (depth == LAP_DEPTH) {
            lap();
        }
        return new Node(left, right);
    }

    private long countNodes(Node node, int depth) {
        if (node.left == null) {
            return 1;
        }
        if (depth == LAP_DEPTH) {
            lap();
        }
        return 1 + countNodes(node.left, depth - 1) + countNodes(node.right, depth - 1);
    }

    private void checkTree(Node tree, int depth) {
        long nodes = countNodes(tree, depth);
        if (nodes != (2L << depth) - 1) {
            throw new IllegalStateException("a tree has the wrong number of nodes");
        }
        operations += nodes;
        checksum += nodes;
    }

    /** A method of its own, so that no interpreted frame keeps the tree alive. */
    private void buildAndCheck(int depth) {
        checkTree(build(depth), depth);
    }

    private void churn(int depth, long count) {
        long halvings = Peer.size - depth;
        long lanes = Math.min(Peer.threads, ((1L << halvings) + 1) / 2);
        long lane = (id + depth / 2) % Peer.threads;
        long lapMask = depth < LAP_DEPTH ? (1L << (LAP_DEPTH - depth)) - 1 : -1;
        for (long i = lane, made = 1; lane < lanes && i < count << halvings; i += lanes, made++) {
            buildAndCheck(depth);
            if ((made & lapMask) == 0) {
                lap();
            }
        }
    }

    @Override
    void run(long count) {
        int size = (int) Peer.size;
        Node kept = null;
        if (id == 0) {
            buildAndCheck(size + 1);
            kept = build(size);
        }
        for (int depth = LEAST_DEPTH; depth <= size; depth += 2) {
            churn(depth, count);
        }
        if (id == 0) {
            checkTree(kept, size);
        }
    }
}
