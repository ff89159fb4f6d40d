/* The file is a heading, the blocks, an entry for each, and a footer. The heading and the blocks are padded
 * to MRT_ALIGNMENT. Numbers are in the machine's own form. */
#include "model/cache/file.h"

#include "model/cache/checksum.h"

/* It starts the file and ends it, so that one which is damaged at either end is still known for a cache. */
static const char MARK[16] = "\x89matrt cache\r\n\x1a";

enum { HEADING_BYTES = MRT_ALIGNMENT };

typedef struct cache_entry {
    uint64_t list, bytes, checksum;
} cache_entry;

typedef struct cache_footer {
    cache_key key;
    uint64_t entry_count;
    uint64_t entries_checksum;
    uint64_t file_bytes; /* this and the mark stay last in every version */
    char mark[sizeof MARK];
} cache_footer;

_Static_assert(sizeof(cache_footer) >= MRT_OVERREAD, "the footer is the slack of the last block");

static uint64_t add_entry(uint64_t sum, const cache_entry *entry) {
    return mrt_checksum(sum, entry, sizeof *entry);
}

/* ---- Reading ---- */

static bool read_footer(cache_footer *footer, const mapped_file *file) {
    if (file->bytes < HEADING_BYTES + sizeof *footer)
        return false;
    memcpy(footer, file->data + file->bytes - sizeof *footer, sizeof *footer);
    return footer->file_bytes == file->bytes && memcmp(footer->mark, MARK, sizeof MARK) == 0;
}

/* An empty file counts: it holds nothing to lose. */
static bool starts_as_a_cache(const mapped_file *file) {
    return file->bytes == 0 || memcmp(file->data, MARK, size_min(file->bytes, sizeof MARK)) == 0;
}

static mrt_status refuse(const char *path, const char *what) {
    return MRT_FAIL(MRT_ERR_ARGUMENT,
                    "the cache, %s, is %s; it is left as it is, so give the cache a path of its own", path,
                    what);
}

/* Leaves `file` empty if there is none. MRT_ERR_ARGUMENT is for one that must not be replaced. */
static mrt_status map_cache(mapped_file *file, const char *path) {
    file_facts facts;
    if (!mrt_file_describe(path, &facts))
        return MRT_OK;
    if (facts.kind != PATH_IS_FILE)
        return refuse(path, facts.kind == PATH_IS_FOLDER ? "a folder" : "not a regular file");
    MRT_TRY(mrt_file_map(file, path));
    cache_footer footer;
    if (starts_as_a_cache(file) || read_footer(&footer, file))
        return MRT_OK;
    mrt_file_unmap(file);
    *file = (mapped_file){0};
    return refuse(path, "some other file than a matrt cache");
}

/* Fills the lists from `blocks`, which has room for all, and returns whether the entries are sound. */
static bool read_entries(cache_file *cache, packed_block *blocks, const cache_footer *footer,
                         size_t entries_at) {
    const char *data = cache->mapping->data;
    size_t at = HEADING_BYTES;
    uint64_t sum = 0;
    uint64_t last_list = 0;
    for (size_t i = 0; i < footer->entry_count; i++) {
        cache_entry entry;
        memcpy(&entry, data + entries_at + i * sizeof entry, sizeof entry);
        sum = add_entry(sum, &entry);
        if (entry.list < last_list || entry.list >= cache->list_count || at > entries_at ||
            entry.bytes > entries_at - at)
            return false;
        blocks[i] = (packed_block){NULL, data + at, (size_t)entry.bytes, entry.checksum};
        if (cache->lists[entry.list])
            blocks[i - 1].next = &blocks[i];
        else
            cache->lists[entry.list] = &blocks[i];
        last_list = entry.list;
        at += size_align(blocks[i].bytes, MRT_ALIGNMENT);
    }
    return at == entries_at && sum == footer->entries_checksum;
}

static mrt_status read_if_it_fits(cache_file *cache, graph *net, bool *fits) {
    const mapped_file *file = cache->mapping;
    cache_footer footer;
    if (!starts_as_a_cache(file) || !read_footer(&footer, file))
        return MRT_OK;
    size_t footer_at = file->bytes - sizeof footer;
    if (footer.entry_count > (footer_at - HEADING_BYTES) / sizeof(cache_entry) ||
        !mrt_cache_key_fits(&cache->key, net, &footer.key))
        return MRT_OK;
    packed_block *blocks;
    STORE_NEW(&net->memory, blocks, footer.entry_count);
    *fits =
        read_entries(cache, blocks, &footer, footer_at - (size_t)footer.entry_count * sizeof(cache_entry));
    return MRT_OK;
}

static void unmap(void *mapping) { mrt_file_unmap(mapping); }

mrt_status mrt_cache_open(cache_file *cache, graph *net) {
    STORE_NEW(&net->memory, cache->mapping, 1);
    MRT_TRY(mrt_graph_defer(net, unmap, cache->mapping));
    /* One that cannot be read is as none. The attempt to write it will say why. */
    if (map_cache(cache->mapping, cache->path) == MRT_ERR_ARGUMENT)
        return MRT_ERR_ARGUMENT;
    bool fits = false;
    MRT_TRY(read_if_it_fits(cache, net, &fits));
    if (!fits)
        mrt_cache_discard(cache);
    return MRT_OK;
}

void mrt_cache_discard(cache_file *cache) {
    mrt_file_unmap(cache->mapping);
    *cache->mapping = (mapped_file){0};
    cache->mapping = NULL;
    for (size_t list = 0; list < cache->list_count; list++)
        cache->lists[list] = NULL;
}

/* ---- Writing ---- */

static mrt_status write_padded(const output_file *file, const void *data, size_t bytes,
                               cache_footer *footer) {
    static const char zeros[MRT_ALIGNMENT];
    size_t padded = size_align(bytes, MRT_ALIGNMENT);
    footer->file_bytes += padded;
    MRT_TRY(mrt_file_write(file, data, bytes));
    return mrt_file_write(file, zeros, padded - bytes);
}

static mrt_status write_contents(const output_file *file, const cache_file *cache) {
    cache_footer footer = {.key = cache->key};
    memcpy(footer.mark, MARK, sizeof MARK);
    MRT_TRY(write_padded(file, MARK, sizeof MARK, &footer));
    for (size_t list = 0; list < cache->list_count; list++)
        for (const packed_block *block = cache->lists[list]; block; block = block->next)
            MRT_TRY(write_padded(file, block->data, block->bytes, &footer));
    for (size_t list = 0; list < cache->list_count; list++)
        for (const packed_block *block = cache->lists[list]; block; block = block->next) {
            cache_entry entry = {list, block->bytes, block->checksum};
            MRT_TRY(mrt_file_write(file, &entry, sizeof entry));
            footer.entry_count++;
            footer.entries_checksum = add_entry(footer.entries_checksum, &entry);
        }
    footer.file_bytes += footer.entry_count * sizeof(cache_entry) + sizeof footer;
    return mrt_file_write(file, &footer, sizeof footer);
}

static mrt_status replace_file(output_file *file, const cache_file *cache) {
    /* What is there now is replaced only once it has been seen to be a cache. */
    mapped_file old = {0};
    MRT_TRY(map_cache(&old, cache->path));
    mrt_file_unmap(&old);
    MRT_TRY(mrt_file_begin(file, cache->path));
    file->skips_sync = true; /* the checksums find what a crash leaves */
    return mrt_file_finish(file, write_contents(file, cache));
}

mrt_status mrt_cache_write(cache_file *cache, graph *net, const char **failure) {
    mrt_cache_key_complete(&cache->key, net);
    output_file *file; /* too large for the stack */
    STORE_NEW(&net->memory, file, 1);
    if (replace_file(file, cache) == MRT_OK)
        return MRT_OK;
    *failure = mrt_store_copy(&net->memory, mrt_last_error(), strlen(mrt_last_error()));
    return *failure ? MRT_OK : allocation_failure();
}
