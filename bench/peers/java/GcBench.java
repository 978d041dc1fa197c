/** ../../gcbench.c */
final class GcBench extends Worker {
    private static final int LEAST_DEPTH = 4, LAP_DEPTH = 10, DOUBLES_A_LEAF = 8;

    private static final class Node {
        Node left, right;
        int i, j;

        Node() {}

        Node(Node left, Node right, int i) {
            this.left = left;
            this.right = right;
            this.i = i;
        }
    }

    private final int size = (int) Peer.size;
    private final Node tree;
    private final double[] array;

    GcBench(int id) {
        super(id);
        tree = topDown(size);
        array = new double[DOUBLES_A_LEAF << size];
        for (int i = 0; i < array.length; i++) {
            array[i] = 1.0 / (i + 1);
        }
    }

    private void populate(Node node, int depth) {
        if (depth == 0) {
            return;
        }
        if (depth == LAP_DEPTH) {
            lap();
        }
        node.left = new Node();
        node.right = new Node();
        node.i = depth;
        populate(node.left, depth - 1);
        populate(node.right, depth - 1);
    }

    private Node topDown(int depth) {
        Node root = new Node();
        populate(root, depth);
        return root;
    }

    private Node bottomUp(int depth) {
        if (depth == 0) {
            return new Node();
        }
        Node left = bottomUp(depth - 1), right = bottomUp(depth - 1);
        if (depth == LAP_DEPTH) {
            lap();
        }
        return new Node(left, right, depth);
    }

    private long countNodes(Node node) {
        if (node.i == 0) {
            return 1;
        }
        if (node.i == LAP_DEPTH) {
            lap();
        }
        return 1 + countNodes(node.left) + countNodes(node.right);
    }

    private void checkTree(Node root, int depth) {
        long nodes = countNodes(root);
        if (nodes != (2L << depth) - 1) {
            throw new IllegalStateException("a tree has the wrong number of nodes");
        }
        operations += nodes;
        checksum += nodes;
    }

    /** A method of its own, so that no interpreted frame keeps the tree alive. */
    private void buildAndCheck(int depth, boolean down) {
        checkTree(down ? topDown(depth) : bottomUp(depth), depth);
    }

    private void churn(int depth, long trees, boolean down) {
        long lapMask = depth < LAP_DEPTH ? (1L << (LAP_DEPTH - depth)) - 1 : -1;
        for (long made = 1; made <= trees; made++) {
            buildAndCheck(depth, down);
            if ((made & lapMask) == 0) {
                lap();
            }
        }
    }

    @Override
    void run(long count) {
        for (int depth = LEAST_DEPTH; depth <= size; depth += 2) {
            churn(depth, count << (size - depth), true);
            churn(depth, count << (size - depth), false);
        }
    }

    @Override
    void check() {
        checkTree(tree, size);
        for (int i = 0; i < array.length; i++) {
            if (array[i] != 1.0 / (i + 1)) {
                throw new IllegalStateException("the long-lived array has changed");
            }
        }
    }
}
