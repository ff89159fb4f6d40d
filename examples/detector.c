/* NanoDet-m on frames of any size. Two threads share one model, and each has a runner:
 *
 *     example_detector nanodet_m.param photo.jpg...
 *
 * It prints a line for each box: the photo, the COCO class, the score, and the corners in pixels. */
#include "check.h"
#include "photo.h"

#include <math.h>
#include <matrt/matrt.h>
#include <matrt/model.h>
#include <pthread.h>
#include <stdatomic.h>

enum {
    THREADS = 2,
    LONGER_SIDE = 320,
    LARGEST_STRIDE = 32,
    BINS = 8, /* the distance to each edge of a box comes as scores for 0 to 7 cells */
    MOST_CANDIDATES = 1024,
    MOST_BOXES = 100
};

enum { LEFT, TOP, RIGHT, BOTTOM, EDGES };

#define SCORE_THRESHOLD 0.4F
#define IOU_THRESHOLD 0.5F

/* The model's three heads, with the names of their outputs. Each head lays a grid over the frame, with cells
 * of `stride` pixels, and its two outputs have a row for each cell. */
static const struct {
    const char *scores, *distances;
    int stride;
} heads[] = {{"792", "795", 8}, {"814", "817", 16}, {"836", "839", LARGEST_STRIDE}};

typedef struct candidates {
    int count;
    float corners[MOST_CANDIDATES][EDGES], scores[MOST_CANDIDATES];
    int32_t classes[MOST_CANDIDATES];
} candidates;

typedef struct stream {
    const mrt_model *model;
    char **paths;
    int count;
    atomic_int next;
} stream;

/* The mean of the distances 0 to 7, weighted by the softmax of their scores. */
static float expected_distance(const float *cell_bins, size_t edge) {
    const float *bins = cell_bins + edge * BINS;
    float sum = 0, weighted = 0;
    for (int i = 0; i < BINS; i++) {
        sum += expf(bins[i]);
        weighted += expf(bins[i]) * (float)i;
    }
    return weighted / sum;
}

static void add_candidates(candidates *found, const mrt_mat *scores, const mrt_mat *distances, int stride,
                           int columns) {
    for (int cell = 0; cell < scores->h && found->count < MOST_CANDIDATES; cell++) {
        const float *score = mrt_mat_row_data(scores, cell, 0, 0);
        int best = 0;
        for (int i = 1; i < scores->w; i++)
            best = score[i] > score[best] ? i : best;
        if (score[best] < SCORE_THRESHOLD)
            continue;
        const float *bins = mrt_mat_row_data(distances, cell, 0, 0);
        int column = cell % columns, row = cell / columns;
        float x = (float)column + 0.5F, y = (float)row + 0.5F; /* the cell's centre */
        float *box = found->corners[found->count];
        box[LEFT] = (x - expected_distance(bins, LEFT)) * (float)stride;
        box[TOP] = (y - expected_distance(bins, TOP)) * (float)stride;
        box[RIGHT] = (x + expected_distance(bins, RIGHT)) * (float)stride;
        box[BOTTOM] = (y + expected_distance(bins, BOTTOM)) * (float)stride;
        found->scores[found->count] = score[best];
        found->classes[found->count++] = best;
    }
}

static void print_boxes(const candidates *found, const char *path, const mrt_image *photo, mrt_pair size) {
    if (found->count == 0)
        return;
    mrt_mat corners = {0}, scores = {0}, classes = {0};
    const mrt_shape list = {.dims = 1, .w = found->count};
    const mrt_shape table = {.dims = 2, .w = EDGES, .h = found->count};
    check(mrt_mat_wrap_const(&corners, found->corners, sizeof found->corners, table, MRT_F32, NULL));
    check(mrt_mat_wrap_const(&scores, found->scores, sizeof found->scores, list, MRT_F32, NULL));
    check(mrt_mat_wrap_const(&classes, found->classes, sizeof found->classes, list, MRT_I32, NULL));
    int32_t kept[MOST_BOXES];
    int count = 0;
    check(mrt_non_max_suppression(kept, MOST_BOXES, &count, &corners, &scores, &classes,
                                  &(mrt_suppression_options){IOU_THRESHOLD}, NULL));
    double x_scale = (double)photo->w / size.w;
    double y_scale = (double)photo->h / size.h;
    for (int i = 0; i < count; i++) {
        const float *box = found->corners[kept[i]];
        printf("%s %d %.2f %.0f %.0f %.0f %.0f\n", path, found->classes[kept[i]],
               (double)found->scores[kept[i]], fmax(box[LEFT] * x_scale, 0), fmax(box[TOP] * y_scale, 0),
               fmin(box[RIGHT] * x_scale, photo->w), fmin(box[BOTTOM] * y_scale, photo->h));
    }
}

/* The photo's proportions, as nearly as whole cells of the coarsest grid allow. */
static int fit_side(int side, const mrt_image *photo) {
    double cells = (double)side / fmax(photo->w, photo->h) * LONGER_SIDE / LARGEST_STRIDE;
    return (int)fmax(round(cells), 1) * LARGEST_STRIDE;
}

static void detect(mrt_runner *runner, const char *path) {
    mrt_image photo;
    stbi_uc *pixels = read_photo(&photo, path);
    const mrt_pixel_options options = {.format = MRT_BGR,
                                       .size = {fit_side(photo.w, &photo), fit_side(photo.h, &photo)},
                                       .mean = {103.53F, 116.28F, 123.675F},
                                       .scale = {1 / 57.375F, 1 / 57.12F, 1 / 58.395F}};
    mrt_mat frame = {0}, scores = {0}, distances = {0};
    check(mrt_mat_from_pixels(&frame, pixels, &photo, &options, NULL));
    stbi_image_free(pixels);
    check(mrt_runner_set(runner, NULL, &frame));
    check(mrt_runner_run(runner, NULL));

    candidates found = {0};
    for (size_t i = 0; i < sizeof heads / sizeof heads[0]; i++) {
        check(mrt_runner_get(runner, &scores, heads[i].scores));
        check(mrt_runner_get(runner, &distances, heads[i].distances));
        add_candidates(&found, &scores, &distances, heads[i].stride, frame.w / heads[i].stride);
    }
    print_boxes(&found, path, &photo, options.size);
    mrt_mat_release(&frame);
    mrt_mat_release(&scores);
    mrt_mat_release(&distances);
}

static void *take_frames(void *user) {
    stream *frames = user;
    mrt_runner *runner = checked(mrt_runner_create(frames->model, NULL));
    /* `next` is atomic, so each frame goes to one thread. */
    for (int i = frames->next++; i < frames->count; i = frames->next++)
        detect(runner, frames->paths[i]);
    mrt_runner_destroy(runner);
    return NULL;
}

int main(int argc, char **argv) {
    if (argc < 3) {
        fprintf(stderr, "usage: %s nanodet_m.param PHOTO...\n", argv[0]);
        return EXIT_FAILURE;
    }
    mrt_model *model = checked(mrt_model_load(argv[1], NULL));
    stream frames = {.model = model, .paths = argv + 2, .count = argc - 2};
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++)
        if (pthread_create(&threads[i], NULL, take_frames, &frames) != 0)
            fail("cannot start a thread");
    for (int i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    mrt_model_destroy(model);
    return EXIT_SUCCESS;
}
