/* Free blocks ordered by size, for an exact best fit with no scan.
 *
 * A bitmap finds the first bin that has any block, with eight bins to each power of two. A bin seldom holds
 * more than one size; when it does, they form a binary trie on the remaining bits, which needs no balancing.
 * Blocks of one size hang behind the newest, which is the likeliest to be in the cache. Zero is empty. */
#ifndef MRT_ALLOC_SIZE_INDEX_H
#define MRT_ALLOC_SIZE_INDEX_H

#include "base/compiler.h"

enum {
    SIZE_BIN_BITS = 3, /* below its highest bit, that choose a size's bin */
    SIZE_BIN_WORDS = 7 /* of the bitmap, with 64 bins each */
};

typedef struct size_node {
    size_t size;                /* at least 8, and below 2^55 */
    struct size_node **link;    /* what points here */
    struct size_node *twin;     /* the next older one of the same size */
    struct size_node *child[2]; /* NULL in all but the newest of a size */
    size_t bin;
} size_node;

typedef struct size_index {
    uint64_t occupied[SIZE_BIN_WORDS];
    size_node *bins[SIZE_BIN_WORDS * 64];
} size_index;

/* An exclusive or, where a subtraction would do, because compilers then see one instruction in it. */
static inline unsigned highest_bit(uint64_t bits) { return (unsigned)(63 ^ __builtin_clzll(bits)); }

/* How many low bits of `size` its bin leaves open. */
static inline unsigned size_open_bits(size_t size) { return highest_bit(size) - SIZE_BIN_BITS; }

static inline size_t size_bin(size_t size) {
    unsigned open = size_open_bits(size);
    return ((size_t)open << SIZE_BIN_BITS) + (size >> open);
}

/* The general cases of the three functions below. */
void mrt_size_trie_insert(size_node **root, size_node *node);
void mrt_size_trie_remove(size_node *node);
size_node *mrt_size_trie_at_least(size_node *root, size_t size);

/* NULL if the index is empty. */
size_node *mrt_size_index_largest(const size_index *index);

/* Zero if it has none. Testing them together takes one branch. */
MRT_INLINE uintptr_t children_of(const size_node *node) {
    return (uintptr_t)node->child[0] | (uintptr_t)node->child[1];
}

MRT_INLINE void size_index_insert(size_index *index, size_node *node) {
    size_t bin = size_bin(node->size);
    node->bin = bin;
    if (index->bins[bin]) {
        mrt_size_trie_insert(&index->bins[bin], node);
        return;
    }
    node->twin = node->child[0] = node->child[1] = NULL;
    node->link = &index->bins[bin];
    index->bins[bin] = node;
    index->occupied[bin / 64] |= (uint64_t)1 << (bin % 64);
}

MRT_INLINE void size_index_remove(size_index *index, size_node *node) {
    if ((uintptr_t)node->twin | children_of(node)) {
        mrt_size_trie_remove(node);
        return;
    }
    *node->link = NULL;
    uint64_t bin_is_empty = index->bins[node->bin] == NULL; /* as a bit, which spares a branch */
    index->occupied[node->bin / 64] &= ~(bin_is_empty << (node->bin % 64));
}

MRT_INLINE size_node *size_bin_at_least(size_node *root, size_t size) {
    if (root->size == size || !children_of(root))
        return root->size >= size ? root : NULL;
    return mrt_size_trie_at_least(root, size);
}

/* The smallest block of at least `size` bytes, or NULL. */
MRT_INLINE size_node *size_index_best_fit(const size_index *index, size_t size) {
    size_t bin = size_bin(size);
    size_node *found = index->bins[bin] ? size_bin_at_least(index->bins[bin], size) : NULL;
    if (found)
        return found;
    size_t word = bin / 64;
    uint64_t above_bin = ~(uint64_t)1 << (bin % 64);
    uint64_t later = index->occupied[word] & above_bin;
    while (!later) {
        word++;
        if (word == SIZE_BIN_WORDS)
            return NULL;
        later = index->occupied[word];
    }
    return size_bin_at_least(index->bins[word * 64 + (size_t)__builtin_ctzll(later)], 0);
}

#endif
