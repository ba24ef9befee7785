/* Filters on the CPU: a plane's Gaussian mean or its stencil, on the rows from `top` to `bottom`. */

/* Rows are smoothed along y this many at a time, so that what they share stays in the first cache. */
#define FILTERED_ROWS 8

/* The source as it is seen at row y, which may lie beyond the slab. */
INLINE const scalar *source_row(const Job *job, const Filter *filter, int64_t y)
{
    const int64_t row = filter->rows[y + job->halo + filter->reach_y];
    return job->wraps ? plane_row(job, filter->source, job->sheet * job->rows + row)
                      : filter->gathered + row * job->stride;
}

/* Copies that row to `line`, with what is seen beyond its ends. */
static void with_margins(const Job *job, const Filter *filter, int64_t y, scalar *line)
{
    const scalar *row = source_row(job, filter, y);
    const int64_t *seen = filter->columns + filter->reach_x;
    memcpy(line, row, job->columns * sizeof *line);
    for (int64_t d = 0; d < filter->reach_x; d++) {
        line[-1 - d] = row[seen[-1 - d]];
        line[job->columns + d] = row[seen[job->columns + d]];
    }
}

static void apply_stencil(const Job *job, const Filter *filter, int64_t top, int64_t bottom,
                          scalar *line)
{
    for (int64_t y = top; y < bottom; y++) {
        const scalar *north = source_row(job, filter, y - 1), *south = source_row(job, filter, y + 1);
        scalar *out = plane_row(job, filter->target, stored_row(job, y));
        with_margins(job, filter, y, line);
        for (int64_t x = 0; x < job->columns; x += LANES)
            store(out + x, stencil(load(line + x), load(north + x), load(south + x),
                                   load(line + x - 1), load(line + x + 1)));
    }
}

/* `workspace` holds a ring of rows that are smoothed along x, and then one line with its margins. */
static void apply_filter(const Job *job, const Filter *filter, int64_t top, int64_t bottom,
                         scalar *workspace)
{
    const int64_t reach_x = filter->reach_x, reach_y = filter->reach_y, stride = job->stride;
    const int64_t window = 2 * reach_y + FILTERED_ROWS, columns = job->columns;
    scalar *line = workspace + window * stride + reach_x;
    if (filter->mixing.terms) {
        for (int64_t y = top; y < bottom; y++)
            mix_row(job, &filter->mixing, y, source_row(job, filter, y),
                    plane_row(job, filter->target, stored_row(job, y)));
        return;
    }
    if (!filter->taps_x) {
        apply_stencil(job, filter, top, bottom, line);
        return;
    }
    const scalar *along_x[2 * reach_x + 1], *along_y[window];
    for (int64_t d = -reach_x; d <= reach_x; d++)
        along_x[reach_x + d] = line + d;

    for (int64_t first = top, next = top - reach_y; first < bottom; first += FILTERED_ROWS) {
        const int64_t count = bottom - first < FILTERED_ROWS ? bottom - first : FILTERED_ROWS;
        for (; next < first + count + reach_y; next++) {
            with_margins(job, filter, next, line);
            smooth(along_x + reach_x, filter->taps_x, reach_x, 0, columns,
                   workspace + (next - top + reach_y) % window * stride);
        }
        for (int64_t i = 0, at = (first - top) % window; i < window; i++, at = at + 1 == window ? 0 : at + 1)
            along_y[i] = workspace + at * stride;
        for (int64_t x = 0; x < columns; x += TOGETHER * LANES) {
            const int64_t end = x + TOGETHER * LANES < columns ? x + TOGETHER * LANES : columns;
            for (int64_t i = 0; i < count; i++)
                smooth(along_y + reach_y + i, filter->taps_y, reach_y, x, end,
                       plane_row(job, filter->target, stored_row(job, first + i)));
        }
    }
}
