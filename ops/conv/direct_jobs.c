#include "ops/conv/direct_jobs.h"

tile_runs mrt_direct_list_runs(tile_run *list, const conv_run *run, const depth_block *block,
                               region_taps taps) {
    const mrt_conv *conv = run->conv;
    size_t pack = conv->input_pack;
    size_t pack_shift = (size_t)__builtin_ctzl(pack);
    size_t count = 0;
    index_range columns = overlap_of(taps.x, block->x);
    index_range rows = overlap_of(taps.y, block->y);
    size_t x_step = run->x.dilation * pack;
    size_t y_step = run->y.dilation * run->x.input * pack;
    for (size_t channel = block->channels.first, length; channel < block->channels.end; channel += length) {
        length = channels_left_in_plane(conv, block->group, channel);
        size_t absolute = block->group * conv->group_inputs + channel;
        size_t in_input = (absolute >> pack_shift) * run->input_step + (absolute & (pack - 1));
        size_t in_weights = channel * conv->kernel_w * conv->kernel_h;
        /* Taps that follow one another in memory make a single run. */
        size_t joined = length == x_step ? range_length(columns) : 1;
        for (size_t ky = rows.first; ky < rows.end; ky++)
            for (size_t kx = columns.first; kx < columns.end; kx += joined)
                list[count++] =
                    (tile_run){.a = in_input + (ky - taps.y.first) * y_step + (kx - taps.x.first) * x_step,
                               .b = in_weights + (ky * conv->kernel_w + kx) * length,
                               .length = joined * length};
    }
    return tile_runs_of(conv->tile, list, count);
}

void mrt_direct_begin_job(tile_job *job, const conv_run *run, const depth_block *block,
                          const panel_cut *panels, panel_span panel) {
    const mrt_conv *conv = run->conv;
    group_columns columns = columns_of(conv, block->group);
    size_t channel = columns.plane_start + panel.first;
    size_t plane = tile_vectors_for(conv->tile, channel);
    size_t earlier_columns = block->group * panels->vectors * panels->lanes + panel.first;
    bool pixels_adjoin =
        conv_maps_one_to_one(&run->x) && conv_maps_one_to_one(&run->y) && !conv_reads_image(conv);
    job->operands = (tile_operands){.a = run->input,
                                    .adjoining_rows = pixels_adjoin ? SIZE_MAX : 0,
                                    .b = conv->weights + earlier_columns * conv_depth(conv),
                                    .b_step = panel.width,
                                    .c = run->output + plane * run->output_step,
                                    .c_step = run->output_step,
                                    .first_column = panel.first ? 0 : columns.first,
                                    .end_column = size_min(panel.width, columns.end - panel.first),
                                    .shares_vectors = conv->groups > 1 && columns_of(conv, 1).first};

    bool is_first = block->channels.first == 0 && block->x.first == 0 && block->y.first == 0;
    bool is_last = block->channels.end == conv->group_inputs && block->x.end >= conv->kernel_w &&
                   block->y.end >= conv->kernel_h;
    mrt_activation activation = is_last ? conv->options.activation : (mrt_activation){MRT_IDENTITY};
    if (!is_first) {
        job->epilogue = tile_epilogue_resuming(&job->operands, activation);
        return;
    }
    job->epilogue =
        (tile_epilogue){.alpha = 1,
                        .beta = 1,
                        .bias = conv->bias + channel,
                        .addend = run->residual ? run->residual + plane * run->residual_step : NULL,
                        .addend_step = run->residual_step,
                        .activation = activation};
}
