/* Making the ops of a graph, on the threads of a pool. Their weights are packed, or found in the cache. */
#include "model/cache/checksum.h"
#include "model/cache/file.h"
#include "model/graph/constant.h"
#include "model/graph/operator.h"
#include "model/run/model.h"
#include "model/run/weight_memory.h"
#include "ops/packing.h"

#include <stdlib.h>

typedef struct creation_task {
    node *node;
    size_t place;         /* in the graph */
    size_t bytes;         /* of its weights, before they are packed */
    size_t bytes_to_come; /* those of the tasks after it */
} creation_task;

typedef struct creation_job {
    graph *net;
    const mrt_model_options *options;
    creation_task *tasks;
    size_t task_count;
    atomic_size_t next_task;

    cache_file cache;      /* its lists are in use even without a path */
    weight_memory *memory; /* NULL if each op allocates for itself */
    atomic_bool cache_is_wrong;

    /* The first failure. A message belongs to its thread, so it is copied. */
    atomic_bool has_failed;
    const node *culprit;
    mrt_status status;
    char message[512];
} creation_job;

/* ---- Providing for one node ---- */

typedef struct node_provider {
    weight_provider base;
    creation_job *job;
    const creation_task *task;
    packed_block **link; /* to the next block of the node's list */
} node_provider;

static void *provide_room(weight_provider *base, size_t bytes) {
    node_provider *self = (node_provider *)base;
    packed_block *block = mrt_weight_memory_take(self->job->memory, bytes, self->task->bytes_to_come);
    if (!block)
        return NULL;
    *self->link = block;
    self->link = &block->next;
    return (void *)block->data;
}

static void *provide_from_cache(weight_provider *base, size_t bytes) {
    node_provider *self = (node_provider *)base;
    packed_block *block = *self->link;
    if (!block || block->bytes != bytes || mrt_checksum(0, block->data, bytes) != block->checksum) {
        atomic_store(&self->job->cache_is_wrong, true);
        mrt_set_error(MRT_ERR_CORRUPT, "the cache is damaged");
        return NULL;
    }
    self->link = &block->next;
    return (void *)block->data;
}

/* With a cache they stay readable, for the case that a later block is damaged and all must be packed. */
static void let_go_of_weights(const node *n, bool is_cached) {
    for (int i = 0; i < n->input_count; i++) {
        value *weights = has_input(n->op->weights, i) ? n->inputs[i] : NULL;
        if (!weights || weights->readers != 1)
            continue;
        if (is_cached)
            mrt_constant_drop_pages(weights);
        else
            mrt_constant_release(weights);
    }
}

static mrt_status create_node(creation_job *job, size_t index) {
    node *n = job->tasks[index].node;
    bool is_cached = job->cache.mapping != NULL;
    node_provider provider = {.base = {is_cached ? provide_from_cache : provide_room, is_cached},
                              .job = job,
                              .task = &job->tasks[index],
                              .link = &job->cache.lists[index]};
    weight_provider *outer = mrt_swap_weight_provider(job->memory ? &provider.base : NULL);
    mrt_status status = n->op->create(&(creation){n, job->options, job->net->memory.allocator});
    mrt_swap_weight_provider(outer);
    MRT_TRY(status);
    bool will_be_written = job->cache.path && !is_cached;
    for (packed_block *block = job->cache.lists[index]; will_be_written && block; block = block->next)
        block->checksum = mrt_checksum(0, block->data, block->bytes);
    let_go_of_weights(n, is_cached);
    return MRT_OK;
}

/* ---- All nodes ---- */

/* A pool deals out runs of indices, but these tasks must start in their order. */
static void create_next_node(void *user, size_t dealt_index, int worker) {
    (void)dealt_index, (void)worker;
    creation_job *job = user;
    if (atomic_load(&job->has_failed))
        return;
    size_t index = atomic_fetch_add(&job->next_task, 1);
    mrt_status status = create_node(job, index);
    if (status != MRT_OK && !atomic_exchange(&job->has_failed, true)) {
        job->culprit = job->tasks[index].node;
        job->status = status;
        snprintf(job->message, sizeof job->message, "%s", mrt_last_error());
    }
}

static mrt_status create_nodes(creation_job *job) {
    mrt_thread_pool *pool = job->options->thread_pool ? job->options->thread_pool : mrt_current_thread_pool();
    if (!mrt_allocator_is_shared(job->net->memory.allocator))
        pool = NULL;
    atomic_store(&job->next_task, 0);
    atomic_store(&job->has_failed, false);
    mrt_parallel_for(pool, job->task_count, create_next_node, job);
    if (!atomic_load(&job->has_failed))
        return MRT_OK;
    return mrt_blame_layer(job->net, job->culprit->origin, MRT_FAIL(job->status, "%s", job->message));
}

static void destroy_nodes(const creation_job *job) {
    for (size_t i = 0; i < job->task_count; i++) {
        node *n = job->tasks[i].node;
        if (n->state)
            n->op->destroy(n->state);
        n->state = NULL;
    }
}

static int compare_tasks(const void *first, const void *second) {
    const creation_task *a = first;
    const creation_task *b = second;
    if (a->bytes != b->bytes)
        return a->bytes > b->bytes ? -1 : 1;
    return (a->place > b->place) - (a->place < b->place);
}

/* The largest go first. Threads then finish together, and the pages and copies that a large layer needs for a
 * while are gone before the memory in use reaches its peak. */
static mrt_status list_tasks(creation_job *job, size_t node_count) {
    STORE_NEW(&job->net->memory, job->tasks, node_count);
    for (node *n = job->net->first; n; n = n->next) {
        if (!n->op->create)
            continue;
        creation_task task = {.node = n, .place = job->task_count};
        for (int i = 0; i < n->input_count; i++)
            if (has_input(n->op->weights, i) && n->inputs[i])
                task.bytes = size_add(task.bytes, tensor_bytes(&n->inputs[i]->nominal));
        job->tasks[job->task_count++] = task;
    }
    qsort(job->tasks, job->task_count, sizeof *job->tasks, compare_tasks);
    for (size_t i = job->task_count; i > 1; i--)
        job->tasks[i - 2].bytes_to_come = size_add(job->tasks[i - 1].bytes, job->tasks[i - 1].bytes_to_come);
    job->cache.list_count = job->task_count;
    STORE_NEW(&job->net->memory, job->cache.lists, job->task_count);
    return MRT_OK;
}

static mrt_status create_with_cache(mrt_model *model, creation_job *job) {
    cache_file *cache = &job->cache;
    cache->key = mrt_cache_key(job->net, job->options);
    MRT_TRY(mrt_cache_open(cache, job->net));
    if (cache->mapping) {
        mrt_status status = create_nodes(job);
        model->is_from_cache = !atomic_load(&job->cache_is_wrong);
        if (model->is_from_cache)
            return status;
        destroy_nodes(job);
        mrt_cache_discard(cache);
    }
    MRT_TRY(create_nodes(job));
    return mrt_cache_write(cache, job->net, &model->cache_failure);
}

mrt_status mrt_model_create_ops(mrt_model *model, const mrt_model_options *options) {
    creation_job *job; /* packing needs most of the stack that a call may use */
    STORE_NEW(&model->net.memory, job, 1);
    job->net = &model->net;
    job->options = options;
    job->cache.path = options->cache_path;
    MRT_TRY(list_tasks(job, (size_t)model->node_count));
    size_t bytes = job->task_count ? size_add(job->tasks[0].bytes, job->tasks[0].bytes_to_come) : 0;
    if (options->cache_path || mrt_weight_memory_maps(job->net, bytes))
        MRT_TRY(mrt_weight_memory_create(&job->memory, job->net));
    return options->cache_path ? create_with_cache(model, job) : create_nodes(job);
}
