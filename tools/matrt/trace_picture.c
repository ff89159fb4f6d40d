#include "tools/matrt/trace_picture.h"

#include "tools/common/numbers.h"
#include "tools/common/replay.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* In pixels. A heading's text has its baseline a little above the heading's end. */
enum { WIDTH = 900, MARGIN = 16, HEADING = 30, BASELINE_RISE = 7, TALLEST_PANEL = 260 };

/* A longer pass is cut to this many around its peak, so that a browser can still show the file. */
enum { MOST_EVENTS = 40000 };

typedef struct drawn_block {
    size_t address, bytes;
    size_t birth, death; /* events from the start of the window */
} drawn_block;

/* The events to draw, from `first` up to `end`. */
typedef struct event_window {
    size_t first, end;
} event_window;

/* One allocator's part of the picture. */
typedef struct panel {
    drawn_block *blocks;
    size_t count;
    size_t extent; /* the bytes of address that it shows */
} panel;

static event_window fullest_pass(const allocation_trace *trace) {
    size_t peak = 0; /* the last event that reaches it */
    size_t live_bytes = 0;
    for (size_t i = 0; i < trace->count; i++) {
        const trace_event *event = &trace->events[i];
        if (event->action == TRACE_FREE)
            live_bytes -= event->bytes;
        else
            live_bytes += event->bytes;
        if (event->action == TRACE_ALLOCATE && live_bytes == trace->peak_live_bytes)
            peak = i;
    }
    event_window window = {peak, peak + 1};
    while (window.first && trace->events[window.first - 1].action != TRACE_END_PASS &&
           peak - window.first < MOST_EVENTS / 2)
        window.first--;
    while (window.end < trace->count && trace->events[window.end].action != TRACE_END_PASS &&
           window.end - window.first < MOST_EVENTS)
        window.end++;
    return window;
}

/* Plays the whole trace to warm the allocator up, then again up to the end of the window. */
static bool collect_blocks(panel *drawn, const allocation_trace *trace, event_window window,
                           const replay_heap *heap, void **slots, size_t *block_in_slot) {
    if (!replay_events(heap, trace->events, trace->count, slots))
        return false;
    size_t length = window.end - window.first;
    for (size_t i = 0; i < window.end; i++) {
        const trace_event *event = &trace->events[i];
        if (!replay_events(heap, event, 1, slots))
            return false;
        size_t time = i < window.first ? 0 : i - window.first;
        if (event->action == TRACE_ALLOCATE) {
            block_in_slot[event->slot] = drawn->count;
            drawn->blocks[drawn->count++] = (drawn_block){
                .address = (size_t)slots[event->slot], .bytes = event->bytes, .birth = time, .death = length};
        } else if (event->action == TRACE_FREE) {
            drawn->blocks[block_in_slot[event->slot]].death = time;
        }
    }
    return true;
}

static int by_address(const void *a, const void *b) {
    const drawn_block *first = a;
    const drawn_block *second = b;
    if (first->address != second->address)
        return first->address > second->address ? 1 : -1;
    return (first->birth > second->birth) - (first->birth < second->birth);
}

/* Drops the blocks that died before the window, and the addresses that none of the rest uses. */
static void close_gaps(panel *drawn) {
    qsort(drawn->blocks, drawn->count, sizeof *drawn->blocks, by_address);
    size_t kept = 0;
    size_t skipped = 0; /* the unused bytes below the current block */
    for (size_t i = 0; i < drawn->count; i++) {
        drawn_block block = drawn->blocks[i];
        if (!block.death)
            continue;
        if (block.address - skipped > drawn->extent)
            skipped = block.address - drawn->extent;
        block.address -= skipped;
        if (block.address + block.bytes > drawn->extent)
            drawn->extent = block.address + block.bytes;
        drawn->blocks[kept++] = block;
    }
    drawn->count = kept;
}

static bool fill_panel(panel *drawn, const allocation_trace *trace, event_window window, const char *name) {
    replay_heap heap;
    if (!open_allocator_heap(&heap, name))
        return false;
    void **slots = calloc(trace->slot_count, sizeof *slots);
    size_t *block_in_slot = calloc(trace->slot_count, sizeof *block_in_slot);
    drawn->blocks = calloc(trace->allocations, sizeof *drawn->blocks);
    bool ok = false;
    if (slots && block_in_slot && drawn->blocks)
        ok = collect_blocks(drawn, trace, window, &heap, slots, block_in_slot);
    else
        record_failure("out of memory for the picture");
    replay_release(&heap, slots, trace->slot_count);
    mrt_allocator_destroy(heap.allocator);
    free((void *)slots);
    free(block_in_slot);
    if (ok)
        close_gaps(drawn);
    return ok;
}

/* XML has no way to write control characters, U+FFFE, U+FFFF or bytes that are not UTF-8. */
static void write_text(FILE *out, const char *text) {
    while (*text) {
        size_t length = utf8_length(text);
        unsigned char first = (unsigned char)*text;
        bool is_fffe_or_ffff = strncmp(text, "\xEF\xBF\xBE", 3) == 0 || strncmp(text, "\xEF\xBF\xBF", 3) == 0;
        if (!length || first < ' ' || is_fffe_or_ffff)
            fputs("&#xFFFD;", out);
        else if (first == '&' || first == '<' || first == '>')
            fprintf(out, "&#%d;", first);
        else
            fwrite(text, 1, length, out);
        text += length ? length : 1;
    }
}

static void write_panel(FILE *out, const panel *drawn, size_t events, double bottom, double scale,
                        size_t peak_live_bytes) {
    static const char *const colours[] = {"#4477aa", "#66ccee", "#228833", "#ccbb44", "#ee6677", "#aa3377"};
    double step = (WIDTH - 2.0 * MARGIN) / (double)events;
    double height = (double)drawn->extent * scale;
    fprintf(out, "<rect x='%d' y='%.1f' width='%d' height='%.1f' fill='#eee'/>\n", MARGIN, bottom - height,
            WIDTH - 2 * MARGIN, height);
    for (const drawn_block *block = drawn->blocks; block != drawn->blocks + drawn->count; block++)
        fprintf(out, "<rect x='%.2f' y='%.2f' width='%.2f' height='%.2f' fill='%s'/>\n",
                MARGIN + (double)block->birth * step,
                bottom - (double)(block->address + block->bytes) * scale,
                (double)(block->death - block->birth) * step, (double)block->bytes * scale,
                colours[block->birth % COUNT_OF(colours)]);
    fprintf(out, "<path d='M%d %.1fH%d' stroke='#000' stroke-dasharray='5 4'/>\n", MARGIN,
            bottom - (double)peak_live_bytes * scale, WIDTH - MARGIN);
}

static void write_picture(FILE *out, const allocation_trace *trace, const char *title, event_window window,
                          const panel *panels, const word_list *names) {
    double peak = fmax((double)trace->peak_live_bytes, 1);
    double tallest = 1, total = 0;
    for (int i = 0; i < names->count; i++) {
        total += (double)panels[i].extent;
        tallest = fmax(tallest, (double)panels[i].extent);
    }
    double scale = TALLEST_PANEL / tallest;
    double y = HEADING;
    double height = HEADING * (names->count + 1) + total * scale + MARGIN;
    fprintf(out,
            "<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%.0f' viewBox='0 0 %d %.0f' "
            "font-family='sans-serif' font-size='13'>\n<rect width='100%%' height='100%%' fill='#fff'/>\n"
            "<text x='%d' y='22'><tspan font-weight='bold'>",
            WIDTH, height, WIDTH, height, MARGIN);
    write_text(out, title);
    fprintf(out,
            "</tspan>: address (up) against time (across). The dashed line is the peak of live bytes, "
            "%s.</text>\n",
            format_bytes(trace->peak_live_bytes).text);
    for (int i = 0; i < names->count; i++) {
        y += HEADING;
        fprintf(out, "<text x='%d' y='%.1f'>%s: uses %s of addresses, %.2fx</text>\n", MARGIN,
                y - BASELINE_RISE, names->words[i], format_bytes(panels[i].extent).text,
                (double)panels[i].extent / peak);
        y += (double)panels[i].extent * scale;
        write_panel(out, &panels[i], window.end - window.first, y, scale, trace->peak_live_bytes);
    }
    fputs("</svg>\n", out);
}

bool draw_trace(FILE *out, const allocation_trace *trace, const char *title, const word_list *allocators) {
    panel panels[MAX_WORDS] = {0};
    event_window window = fullest_pass(trace);
    bool ok = true;
    for (int i = 0; ok && i < allocators->count; i++)
        ok = fill_panel(&panels[i], trace, window, allocators->words[i]);
    if (ok)
        write_picture(out, trace, title, window, panels, allocators);
    for (int i = 0; i < allocators->count; i++)
        free(panels[i].blocks);
    return ok;
}
