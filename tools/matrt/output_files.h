/* A model's outputs as FOLDER/NAME.npy, with `/` in a name turned into `_`. */
#ifndef TOOLS_MATRT_OUTPUT_FILES_H
#define TOOLS_MATRT_OUTPUT_FILES_H

#include <matrt/model.h>

/* Makes the folder, and checks that no two outputs would share a file. It comes before the run, which may be
 * long. */
bool output_files_prepare(const mrt_model *model, const char *folder);

bool output_files_write(const mrt_model *model, const mrt_runner *runner, const char *folder);

#endif
