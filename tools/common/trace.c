#include "tools/common/trace.h"

#include "base/file_kind.h"
#include "base/sizes.h"
#include "tools/common/numbers.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

/* More than any allocator grants, and far from overflow. */
static const size_t MOST_LIVE_BYTES = SIZE_MAX > UINT32_MAX ? (size_t)((uint64_t)1 << 46) : SIZE_MAX / 4;

enum { FIRST_CAPACITY = 1024 };

/* A block by its ID in the file. A freed one waits in a list, so that the next allocation reuses its slot. */
typedef struct named_block {
    size_t id, bytes;
    uint32_t slot;
    struct named_block *next_unused;
} named_block;

typedef struct trace_parser {
    allocation_trace *trace;
    void *live; /* a tsearch tree of named_block */
    named_block *unused;
} trace_parser;

bool trace_append(allocation_trace *trace, trace_event event) {
    if (trace->count == trace->capacity) {
        size_t capacity = size_max(FIRST_CAPACITY, 2 * trace->capacity);
        trace_event *events = realloc(trace->events, capacity * sizeof *events);
        if (!events)
            return FAIL("out of memory for the trace");
        trace->events = events;
        trace->capacity = capacity;
    }
    trace->events[trace->count++] = event;
    if (event.action == TRACE_END_PASS) {
        trace->passes++;
    } else if (event.action == TRACE_FREE) {
        trace->live_blocks--;
        trace->live_bytes -= event.bytes;
    } else {
        trace->allocations++;
        trace->slot_count = size_max(trace->slot_count, (size_t)event.slot + 1);
        trace->largest_bytes = size_max(trace->largest_bytes, event.bytes);
        trace->live_blocks++;
        trace->live_bytes += event.bytes;
        trace->peak_live_blocks = size_max(trace->peak_live_blocks, trace->live_blocks);
        trace->peak_live_bytes = size_max(trace->peak_live_bytes, trace->live_bytes);
    }
    return true;
}

static int by_id(const void *a, const void *b) {
    const named_block *first = a;
    const named_block *second = b;
    return (first->id > second->id) - (first->id < second->id);
}

static named_block *find_live(trace_parser *parser, size_t id) {
    named_block **found = tfind(&(named_block){.id = id}, &parser->live, by_id);
    return found ? *found : NULL;
}

static bool add_allocation(trace_parser *parser, size_t id, size_t bytes) {
    if (find_live(parser, id))
        return FAIL("ID %zu is allocated again before it is freed", id);
    if (bytes > MOST_LIVE_BYTES - parser->trace->live_bytes)
        return FAIL("a size of %zu makes more than %s live", bytes, format_bytes(MOST_LIVE_BYTES).text);
    if (!parser->unused) {
        parser->unused = calloc(1, sizeof *parser->unused);
        if (!parser->unused)
            return FAIL("out of memory for the trace");
        parser->unused->slot = (uint32_t)parser->trace->slot_count;
    }
    named_block *block = parser->unused;
    block->id = id;
    block->bytes = bytes;
    if (!tsearch(block, &parser->live, by_id))
        return FAIL("out of memory for the trace");
    parser->unused = block->next_unused;
    return trace_append(parser->trace, (trace_event){bytes, block->slot, TRACE_ALLOCATE});
}

static trace_event remove_live(trace_parser *parser, named_block *block) {
    tdelete(block, &parser->live, by_id);
    block->next_unused = parser->unused;
    parser->unused = block;
    return (trace_event){block->bytes, block->slot, TRACE_FREE};
}

static bool read_number(char **line, const char *what, size_t *value) {
    const char *word = next_word(line);
    if (!word)
        return FAIL("the %s is missing", what);
    return parse_size(word, value) ||
           FAIL("the %s is \"%.40s\", but must be a whole number from 0", what, word);
}

static bool expect_end(char **line) {
    const char *word = next_word(line);
    return !word || FAIL("\"%.40s\" follows a complete event", word);
}

static bool parse_line(trace_parser *parser, char *line) {
    const char *action = next_word(&line);
    size_t id, bytes;
    if (action[0] == '#')
        return true;
    if (strcmp(action, "i") == 0)
        return expect_end(&line) && trace_append(parser->trace, (trace_event){.action = TRACE_END_PASS});
    if (strcmp(action, "a") == 0)
        return read_number(&line, "ID", &id) && read_number(&line, "size", &bytes) && expect_end(&line) &&
               add_allocation(parser, id, bytes);
    if (strcmp(action, "f") != 0)
        return FAIL("\"%.40s\" is not an event; expected `a ID BYTES`, `f ID` or `i`", action);
    if (!read_number(&line, "ID", &id) || !expect_end(&line))
        return false;
    named_block *block = find_live(parser, id);
    if (!block)
        return FAIL("ID %zu is freed, but is not allocated", id);
    return trace_append(parser->trace, remove_live(parser, block));
}

static bool parse_lines(trace_parser *parser, text_reader *text) {
    for (char *line = text_next_line(text); line; line = text_next_line(text))
        if (!parse_line(parser, line))
            return TEXT_FAIL(text, "%s", last_failure());
    return parser->trace->allocations || FAIL("%s holds no allocation", text->name);
}

/* What follows the last end of a pass may be only the freeing of outputs, which is no pass. */
static bool last_pass_is_open(const allocation_trace *trace) {
    for (size_t i = trace->count; i > 0 && trace->events[i - 1].action != TRACE_END_PASS; i--)
        if (trace->events[i - 1].action == TRACE_ALLOCATE)
            return true;
    return false;
}

bool trace_parse(allocation_trace *trace, text_reader *text) {
    size_t start_bytes = strnlen(text->rest, FILE_KIND_BYTES);
    if (start_bytes && file_kind_of(text->rest, start_bytes))
        return FAIL("%s is %s", text->name, file_kind_mismatch(text->rest, start_bytes, "a trace").text);
    trace_parser parser = {.trace = trace};
    bool ok = parse_lines(&parser, text);
    /* Blocks that the file never frees are freed at its end. The root of a tsearch tree points at its key. */
    while (parser.live) {
        trace_event event = remove_live(&parser, *(named_block **)parser.live);
        if (ok)
            ok = trace_append(trace, event);
    }
    while (parser.unused) {
        named_block *block = parser.unused;
        parser.unused = block->next_unused;
        free(block);
    }
    if (ok && last_pass_is_open(trace))
        ok = trace_append(trace, (trace_event){.action = TRACE_END_PASS});
    return ok;
}

bool trace_load(allocation_trace *trace, const char *path) {
    text_reader text;
    bool ok = text_open(&text, path, MAX_TRACE_BYTES) && trace_parse(trace, &text);
    text_close(&text);
    return ok;
}

void trace_free(allocation_trace *trace) {
    free(trace->events);
    *trace = (allocation_trace){0};
}

bool trace_repeats(const allocation_trace *trace) {
    size_t length = 1; /* of the first pass, with its end */
    while (length < trace->count && trace->events[length - 1].action != TRACE_END_PASS)
        length++;
    for (size_t i = length; i < trace->count; i++)
        if (trace->events[i].action != trace->events[i - length].action ||
            trace->events[i].bytes != trace->events[i - length].bytes)
            return false;
    return true;
}
