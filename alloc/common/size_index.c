/* The trie inside a bin. A node may hold any size whose leading open bits spell the path to it. */
#include "alloc/common/size_index.h"

static void attach(size_node **link, size_node *node) {
    *link = node;
    if (node)
        node->link = link;
}

static void take_place_of(size_node *node, size_node *old) {
    attach(old->link, node);
    attach(&node->child[0], old->child[0]);
    attach(&node->child[1], old->child[1]);
    old->child[0] = old->child[1] = NULL;
}

void mrt_size_trie_insert(size_node **root, size_node *node) {
    size_node **link = root;
    unsigned bit = size_open_bits(node->size);
    while (*link && (*link)->size != node->size) {
        bit--;
        link = &(*link)->child[(node->size >> bit) & 1];
    }
    size_node *twin = *link;
    if (twin) {
        take_place_of(node, twin);
    } else {
        node->child[0] = node->child[1] = NULL;
        attach(link, node);
    }
    attach(&node->twin, twin);
}

void mrt_size_trie_remove(size_node *node) {
    size_node *heir = node->twin;
    if (!heir) { /* any leaf below it may take its place */
        heir = node;
        while (heir->child[0] || heir->child[1])
            heir = heir->child[heir->child[1] != NULL];
        *heir->link = NULL;
    }
    take_place_of(heir, node);
}

/* Which child leads to it. */
enum { SMALLEST, LARGEST };

/* The SMALLEST or the LARGEST of `best` and the nodes under `node`. */
static size_node *extreme(size_node *node, int side, size_node *best) {
    while (node) {
        if (!best || (side == LARGEST ? node->size > best->size : node->size < best->size))
            best = node;
        node = node->child[side] ? node->child[side] : node->child[!side];
    }
    return best;
}

/* `size` is in this bin, or is 0. */
size_node *mrt_size_trie_at_least(size_node *root, size_t size) {
    if (!size)
        return extreme(root, SMALLEST, NULL);
    size_node *best = NULL, *larger = NULL; /* the last subtree passed whose sizes are all too large */
    unsigned bit = size_open_bits(size);
    for (size_node *node = root; node;) {
        if (node->size == size)
            return node;
        if (node->size > size && (!best || node->size < best->size))
            best = node;
        bit--;
        size_t side = (size >> bit) & 1;
        if (!side && node->child[1])
            larger = node->child[1];
        node = node->child[side];
    }
    return extreme(larger, SMALLEST, best);
}

size_node *mrt_size_index_largest(const size_index *index) {
    for (size_t word = SIZE_BIN_WORDS; word > 0; word--) {
        uint64_t occupied = index->occupied[word - 1];
        if (occupied)
            return extreme(index->bins[(word - 1) * 64 + highest_bit(occupied)], LARGEST, NULL);
    }
    return NULL;
}
