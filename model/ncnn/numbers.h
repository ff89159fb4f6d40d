#ifndef MRT_MODEL_NCNN_NUMBERS_H
#define MRT_MODEL_NCNN_NUMBERS_H

/* Reads a decimal number or an infinity, whatever the process's locale. Returns where it ends, or NULL. */
const char *mrt_read_decimal(const char *text, double *number);

#endif
