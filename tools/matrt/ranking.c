#include "tools/matrt/ranking.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

bool labels_open(label_list *labels, const char *path) {
    *labels = (label_list){0};
    if (!text_open(&labels->text, path, MAX_LABEL_FILE_BYTES))
        return false;
    size_t most_lines = 1;
    for (const char *c = labels->text.rest; *c; c++)
        if (*c == '\n' || *c == '\r')
            most_lines++;
    labels->names = calloc(most_lines, sizeof *labels->names);
    if (!labels->names)
        return FAIL("out of memory for the labels of %s", path);
    for (const char *line = text_next_line(&labels->text); line; line = text_next_line(&labels->text))
        labels->names[labels->count++] = line + strspn(line, " \t");
    return true;
}

void labels_close(label_list *labels) {
    text_close(&labels->text);
    free((void *)labels->names);
}

int rank_values(ranked_value *best, int wanted, const mrt_mat *output, const label_list *labels) {
    size_t total = mrt_mat_element_count(output);
    size_t plane = total ? total / (size_t)output->c : 0;
    int count = 0;
    for (size_t index = 0; wanted > 0 && index < total; index++) {
        size_t offset = (index / plane * output->cstep + index % plane) * output->elemsize;
        float value = 0;
        mrt_cast_array(&value, MRT_F32, (const char *)output->data + offset, output->dtype, 1);
        if (isnan(value) || (count == wanted && value <= best[count - 1].value))
            continue;
        /* An insertion sort, in which the last value falls off once the list is full. */
        if (count < wanted)
            count++;
        int place = count - 1;
        for (; place > 0 && best[place - 1].value < value; place--)
            best[place] = best[place - 1];
        best[place] = (ranked_value){index, value, labels->count == total ? labels->names[index] : NULL};
    }
    return count;
}
