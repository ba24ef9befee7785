/* The CPU back end: a wavefront that takes many steps in one pass over memory, in place.
 *
 * Level s of a pass works one row behind level s - 1, so the rows in use stay in cache. The
 * threads first sweep bands of rows, each of which loses a row at each end with every level. Then
 * the wedges left between the bands are filled in. Nothing is computed twice, and nothing copied.
 * Wide sheets are cut into strips of columns in the same way, leaning by one vector per level. */
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <time.h>

#if defined(__clang__)
#define UNROLLED _Pragma("unroll")
#else
#define UNROLLED _Pragma("GCC unroll 256")
#endif

#include "cpu/vector.h"
#include "common/functions.h"
#include "common/random.h"
#include "cpu/job.h"
#include "cpu/smooth.h"
#include "cpu/mixing.h"
#include "cpu/noise.h"
#include "cpu/filter.h"
#include "cpu/rows.h"

/* Vectors `begin` to `end` of row y. The last strip ends past the edge, and wraps round. */
static void work_on_row(const Job *job, const Level *level, Span span, int last_strip,
                        scalar *workspace)
{
    const int64_t vectors = row_vectors(job), stride = job->stride;
    Span wrapped = {span.y, 0, span.end - vectors, span.ahead, 0};
    if (wrapped.end > 0)
        span.end = vectors;
    if (level->kind < 0) {
        step_row(job, level, &span);
        if (wrapped.end > 0)
            step_row(job, level, &wrapped);
        return;
    }
    const int64_t row = stored_row(job, span.y) - job->halo;
    const int64_t rows = job->sheets * job->rows;
    if (row < 0 || row >= rows)
        return;
    scalar *observed = job->strips == 1
        ? workspace + stride
        : job->observed + (level->frame_of_pass * rows + row) * MOST_OUTPUTS * stride;
    const int outputs = observe_row(job, level, &span, observed);
    if (wrapped.end > 0)
        observe_row(job, level, &wrapped, observed);
    if (!last_strip)
        return;
    const Recording *recording = &job->recordings[level->kind];
    const int64_t frame = job->operations[level->operation].frame;
    const int64_t tiles = job->columns / recording->tile;
    for (int v = 0; v < outputs; v++)
        sum_tiles(observed + v * stride, workspace, job->columns, recording->tile,
                  recording->sums + ((frame * outputs + v) * rows + row) * tiles);
}

/* Each level fetches a part of the row that enters the wavefront next, two vectors for each that
 * it works on: first the local fields, then both copies of the lateral ones, then the planes. */
static void look_ahead(const Job *job, const Level *levels, int64_t s, int64_t y, int64_t begin,
                       int64_t end, Span *span)
{
    const int64_t row = stored_row(job, y), local_parts = (LOCAL + 1) / 2;
    const scalar *start;
    span->ahead_stride = 2 * VECTOR_BYTES;
    if (s < local_parts) {
        start = local_row(job, row) + (begin * LOCAL + 2 * s * (end - begin)) * LANES;
    } else {
        const int64_t other = s - local_parts, tap = other - 2 * LATERAL;
        span->ahead_stride = VECTOR_BYTES;
        if (tap < 0)
            start = lateral_row(job, other & 1, row) + other / 2 * job->stride + begin * LANES;
        else if (tap < TAPS)
            start = plane_row(job, job->slots[(levels->operation * TAPS + tap) * 3], row) + begin * LANES;
        else {
            span->ahead_stride = 0;
            return;
        }
    }
    span->ahead = (const char *)start;
}

static void sweep(const Job *job, const Region *region, const Level *levels, int64_t count,
                  scalar *workspace)
{
    const int64_t vectors = row_vectors(job), lean = LATERAL > 0;
    const Span whole = {0, 0, vectors, (const char *)workspace, 0};
    if (job->level_by_level) {
        for (int64_t s = 0; s < count; s++)
            for (Span span = whole; span.y < job->rows; span.y++)
                work_on_row(job, &levels[s], span, 1, workspace);
        return;
    }
    const int64_t last_front = region->bottom + (count - 1) * (region->bottom_slope + lean);
    for (int64_t strip = 0; strip < job->strips; strip++) {
        const int64_t begin = vectors * strip / job->strips;
        const int64_t end = vectors * (strip + 1) / job->strips;
        const int last = strip == job->strips - 1, leaning = lean && job->strips > 1;
        for (int64_t front = region->top; front < last_front; front += job->rows_at_once)
            for (int64_t s = 0; s < count; s++)
                for (int64_t row = front; row < front + job->rows_at_once; row++) {
                    Span span = whole;
                    span.y = row - s * lean;
                    if (span.y < region->top + s * region->top_slope
                        || span.y >= region->bottom + s * region->bottom_slope)
                        continue;
                    span.begin = begin + leaning * (strip ? -s : s);
                    span.end = end + leaning * (last ? s : -s);
                    if (row + job->rows_at_once + 1 < region->bottom)
                        look_ahead(job, levels, s, row + job->rows_at_once + 1, begin, end, &span);
                    work_on_row(job, &levels[s], span, last, workspace);
                }
    }
}

static void work_on_region(const Job *job, int64_t pass, const Region *region, scalar *workspace)
{
    if (region->noise_top < region->noise_bottom)
        for (int64_t n = 0; n < job->noise_count; n++) {
            const int64_t *due = job->due + (pass * job->noise_count + n) * 2;
            for (int64_t plane = due[0]; plane < due[1]; plane++)
                make_plane(job, &job->noises[n], plane, region->noise_top, region->noise_bottom,
                           workspace);
        }
    const Operation *first = &job->operations[job->passes[pass]];
    for (int64_t f = 0; FILTERS && region->noise_top < region->noise_bottom && f < first->filters; f++)
        apply_filter(job, &job->filters[first->first_filter + f], region->noise_top,
                     region->noise_bottom, workspace);
#define REPEATS_OF(i, repeats, writes) repeats,
    const int64_t substeps = job->substeps, repeats[STAGES] = {EACH_STAGE(REPEATS_OF)};
    Level levels[(job->passes[pass + 1] - job->passes[pass]) * (STAGES + substeps)];
    int64_t count = 0, frames = 0;
    for (int64_t i = job->passes[pass]; i < job->passes[pass + 1]; i++) {
        const int64_t kind = job->operations[i].kind;
        const int64_t parity = job->operations[i].parity;
        if (kind >= 0) {
            levels[count++] = (Level){i, kind, 0, 1, parity, frames++};
            continue;
        }
        int64_t level = -job->operations[i].first_level;
        for (int stage = 0; stage < STAGES; stage++)
            for (int repeat = 1; repeat <= repeats[stage]; repeat++, level++)
                if (level >= 0 && level < job->operations[i].levels)
                    levels[count++] = (Level){i, kind, stage, repeat, (parity + level) % 2, frames};
    }
    sweep(job, region, levels, count, workspace);
}

/* Task t is region t mod region_count of pass t / region_count. Threads take tasks in order, so
 * the work gets done even if some threads start late or never. */
typedef struct {
    const Job *job;
    int64_t end;
    atomic_llong taken, finished, workers;
} Queue;

static void wait_until(atomic_llong *counter, int64_t value)
{
    for (int64_t tries = 0; atomic_load_explicit(counter, memory_order_acquire) < value; tries++)
        if (tries > 20000)
            nanosleep(&(struct timespec){0, 50000}, 0);
        else if (tries > 2000)
            sched_yield();
}

static void *work(void *argument)
{
    Queue *queue = argument;
    Job own = *queue->job, *job = &own;
    scalar *workspace = job->workspace + atomic_fetch_add(&queue->workers, 1) * job->workspace_size;
    const uint64_t mode = floating_mode();
    set_floating_mode(mode | FLUSH_DENORMALS);
    for (int64_t task; (task = atomic_fetch_add(&queue->taken, 1)) < queue->end;) {
        const int64_t region = task % job->region_count;
        wait_until(&queue->finished, task - region + (region < job->second_phase ? 0 : job->second_phase));
        job->sheet = job->regions[region].sheet;
        work_on_region(job, task / job->region_count, &job->regions[region], workspace);
        atomic_fetch_add_explicit(&queue->finished, 1, memory_order_release);
    }
    set_floating_mode(mode);
    return 0;
}

void fieldsim_advance(const Job *job, int64_t first_task, int64_t end_task)
{
    Queue queue = {job, end_task, first_task, first_task, 0};
    pthread_t helpers[job->threads];
    int started = 0;
    while (started < job->threads - 1 && pthread_create(&helpers[started], 0, work, &queue) == 0)
        started++;
    work(&queue);
    while (started)
        pthread_join(helpers[--started], 0);
}

/* `sums` is [layer][row][tile], and each layer's `count` rows of whole tiles begin at row `first`. */
void fieldsim_tile_means(const scalar *sums, int64_t layers, int64_t rows, int64_t tiles,
                         int64_t first, int64_t count, int64_t size, double *totals, scalar *means)
{
    for (int64_t layer = 0; layer < layers; layer++)
        for (int64_t y = 0; y < count; y++, means += tiles) {
            const scalar *row = sums + (layer * rows + first + y * size) * tiles;
            for (int64_t x = 0; x < tiles; x++)
                totals[x] = row[x];
            for (int64_t i = 1; i < size; i++)
                for (int64_t x = 0; x < tiles; x++)
                    totals[x] += row[i * tiles + x];
            for (int64_t x = 0; x < tiles; x++)
                means[x] = (scalar)(totals[x] / (double)(size * size));
        }
}

int fieldsim_lanes(void) { return LANES; }
int fieldsim_job_size(void) { return sizeof(Job); }
const char *fieldsim_instructions(void) { return INSTRUCTIONS; }
