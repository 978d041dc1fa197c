/** ../../splay.c */
final class Splay extends Worker {
    private static final int PAYLOAD_DEPTH = 5, LEAF_WORDS = 10;
    private static final long KEY_END = 1L << 32;

    private record Payload(Payload left, Payload right, long[] words) {}

    private static final class Node {
        Node left, right;
        final Payload payload;
        final long key;

        Node(Payload payload, long key) {
            this.payload = payload;
            this.key = key;
        }
    }

    private Node root;

    Splay(int id) {
        super(id);
        for (long i = share(Peer.size); i > 0; i--) {
            insert();
        }
    }

    private static Payload newPayload(int depth, long key) {
        if (depth == 0) {
            long[] words = new long[LEAF_WORDS];
            for (int i = 0; i < LEAF_WORDS; i++) {
                words[i] = key + i;
            }
            return new Payload(null, null, words);
        }
        Payload left = newPayload(depth - 1, key), right = newPayload(depth - 1, key);
        return new Payload(left, right, null);
    }

    private void checkPayload(Node node) {
        Payload payload = node.payload;
        for (int bit = 0; bit < PAYLOAD_DEPTH; bit++) {
            payload = (node.key >> bit & 1) != 0 ? payload.right : payload.left;
        }
        if (payload.words[0] != node.key || payload.words[LEAF_WORDS - 1] != node.key + LEAF_WORDS - 1) {
            throw new IllegalStateException("a node has the wrong payload");
        }
        checksum += node.key;
    }

    private static Node splay(Node top, long key) {
        Node lesser = null, lesserEnd = null, greater = null, greaterEnd = null;
        while (key != top.key) {
            if (key < top.key) {
                Node next = top.left;
                if (next != null && key < next.key) {
                    top.left = next.right;
                    next.right = top;
                    top = next;
                }
                if (top.left == null) {
                    break;
                }
                if (greaterEnd != null) {
                    greaterEnd.left = top;
                } else {
                    greater = top;
                }
                greaterEnd = top;
                top = top.left;
            } else {
                Node next = top.right;
                if (next != null && key > next.key) {
                    top.right = next.left;
                    next.left = top;
                    top = next;
                }
                if (top.right == null) {
                    break;
                }
                if (lesserEnd != null) {
                    lesserEnd.right = top;
                } else {
                    lesser = top;
                }
                lesserEnd = top;
                top = top.right;
            }
        }
        if (lesserEnd != null) {
            lesserEnd.right = top.left;
            top.left = lesser;
        }
        if (greaterEnd != null) {
            greaterEnd.left = top.right;
            top.right = greater;
        }
        return top;
    }

    private long newKey() {
        while (true) {
            long key = randomBelow(KEY_END);
            if (root == null) {
                return key;
            }
            root = splay(root, key);
            if (root.key != key) {
                return key;
            }
        }
    }

    private void insert() {
        long key = newKey();
        Payload payload = newPayload(PAYLOAD_DEPTH, key);
        Node node = new Node(payload, key);
        if (root != null && root.key < key) {
            node.left = root;
            node.right = root.right;
            root.right = null;
        } else if (root != null) {
            node.right = root;
            node.left = root.left;
            root.left = null;
        }
        root = node;
    }

    private void removePrevious() {
        Node gone = root;
        if (root.left != null) {
            gone = splay(root.left, root.key);
            root.left = gone.left;
            gone.left = null;
        } else {
            root = gone.right;
            gone.right = null;
        }
        checkPayload(gone);
    }

    private void update() {
        awaitTurn();
        insert();
        removePrevious();
        lap();
    }

    @Override
    void run(long count) {
        for (long i = share(count); i > 0; i--) {
            update();
        }
        operations += share(count);
    }

    private long countNodes(Node node, long least, long end) {
        if (node == null) {
            return 0;
        }
        if (node.key < least || node.key >= end) {
            throw new IllegalStateException("the tree is out of order");
        }
        checkPayload(node);
        return 1 + countNodes(node.left, least, node.key) + countNodes(node.right, node.key + 1, end);
    }

    @Override
    void check() {
        if (countNodes(root, 0, KEY_END) != share(Peer.size)) {
            throw new IllegalStateException("the tree has the wrong number of nodes");
        }
    }
}
