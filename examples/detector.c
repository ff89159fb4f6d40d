/* NanoDet-m on frames of any size. Two threads share one model, and each has a runner:
 *
 *     example_detector nanodet_m.param photo.jpg...
 *
 * It prints a line for each box: the photo, the COCO class, the score, and the corners in pixels. */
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

#define SCORE_THRESHOLD 0.4F
#define IOU_THRESHOLD 0.5F

/* Each has a row for each cell of a grid over the frame. */
static const struct {
    const char *scores, *distances;
    int stride;
} heads[] = {{"792", "795", 8}, {"814", "817", 16}, {"836", "839", LARGEST_STRIDE}};

typedef struct candidates {
    int count;
    float corners[MOST_CANDIDATES][4], scores[MOST_CANDIDATES];
    int32_t classes[MOST_CANDIDATES];
} candidates;

typedef struct stream {
    const mrt_model *model;
    char **paths;
    int count;
    atomic_int next;
} stream;

static void require(bool ok) {
    if (!ok) {
        fprintf(stderr, "%s\n", mrt_last_error());
        exit(EXIT_FAILURE);
    }
}

static float expected_distance(const float *bins) {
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
        const int place[] = {cell % columns, cell / columns};
        for (size_t edge = 0; edge < 4; edge++) {
            float distance = expected_distance(bins + edge * BINS);
            float cells = (float)place[edge % 2] + 0.5F + (edge < 2 ? -distance : distance);
            found->corners[found->count][edge] = cells * (float)stride;
        }
        found->scores[found->count] = score[best];
        found->classes[found->count++] = best;
    }
}

static void print_boxes(const candidates *found, const char *path, const mrt_image *photo, mrt_pair size) {
    if (found->count == 0)
        return;
    mrt_mat corners = {0}, scores = {0}, classes = {0};
    const mrt_shape list = {.dims = 1, .w = found->count};
    require(!mrt_mat_wrap_const(&corners, found->corners, sizeof found->corners,
                                (mrt_shape){2, 4, found->count}, MRT_F32, NULL));
    require(!mrt_mat_wrap_const(&scores, found->scores, sizeof found->scores, list, MRT_F32, NULL));
    require(!mrt_mat_wrap_const(&classes, found->classes, sizeof found->classes, list, MRT_I32, NULL));
    int32_t kept[MOST_BOXES];
    int count = 0;
    require(!mrt_non_max_suppression(kept, MOST_BOXES, &count, &corners, &scores, &classes,
                                     &(mrt_suppression_options){IOU_THRESHOLD}, NULL));
    double x_scale = (double)photo->w / size.w;
    double y_scale = (double)photo->h / size.h;
    for (int i = 0; i < count; i++) {
        const float *box = found->corners[kept[i]];
        printf("%s %d %.2f %.0f %.0f %.0f %.0f\n", path, found->classes[kept[i]],
               (double)found->scores[kept[i]], fmax(box[0] * x_scale, 0), fmax(box[1] * y_scale, 0),
               fmin(box[2] * x_scale, photo->w), fmin(box[3] * y_scale, photo->h));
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
    require(!mrt_mat_from_pixels(&frame, pixels, &photo, &options, NULL));
    stbi_image_free(pixels);
    require(!mrt_runner_set(runner, NULL, &frame) && !mrt_runner_run(runner, NULL));

    candidates found = {0};
    for (size_t i = 0; i < sizeof heads / sizeof heads[0]; i++) {
        require(!mrt_runner_get(runner, &scores, heads[i].scores) &&
                !mrt_runner_get(runner, &distances, heads[i].distances));
        add_candidates(&found, &scores, &distances, heads[i].stride, frame.w / heads[i].stride);
    }
    print_boxes(&found, path, &photo, options.size);
    mrt_mat_release(&frame);
    mrt_mat_release(&scores);
    mrt_mat_release(&distances);
}

static void *take_frames(void *user) {
    stream *frames = user;
    mrt_runner *runner = mrt_runner_create(frames->model, NULL);
    require(runner);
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
    mrt_model *model = mrt_model_load(argv[1], NULL);
    require(model);
    stream frames = {model, argv + 2, argc - 2};
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++)
        if (pthread_create(&threads[i], NULL, take_frames, &frames) != 0) {
            fputs("cannot start a thread\n", stderr);
            exit(EXIT_FAILURE);
        }
    for (int i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    mrt_model_destroy(model);
    return EXIT_SUCCESS;
}
