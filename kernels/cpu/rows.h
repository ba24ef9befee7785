/* The generated site update, applied to a run of vectors in one row. */

/* Arrays are one longer than they need be, since C has no empty ones. */
typedef struct {
    const scalar *constants, *timed;
    scalar *const *taps;
    const int32_t *slots;
    int64_t x, plane_size;
    scalar repeat;
    const scalar *own_constants, *own_timed; /* at this row's first member */
    int64_t places;
} Site;

/* A delay that differs from site to site: each lane reads its own plane of the ring. */
INLINE real tap_back(Site site, int tap, real back)
{
    const int32_t slot = site.slots[3 * tap], base = site.slots[3 * tap + 1];
    const int32_t length = site.slots[3 * tap + 2];
    const scalar *newest = site.taps[tap] + site.x;
    EACH_LANE(newest[(slot - back[i] < base ? length - (int64_t)back[i] : -(int64_t)back[i])
                         * site.plane_size + i]);
}

#define C(i) splat(site.constants[i])
#define T(i) splat(site.timed[i])
#if IN_LANES
#define OWN(table, i) load(table + i * site.places + site.x)
#else
#define OWN(table, i) splat(table[i * site.places])
#endif
#define OWN_C(i) OWN(site.own_constants, i)
#define OWN_T(i) OWN(site.own_timed, i)
#define REPEAT splat(site.repeat)
#define TAP(i) load(site.taps[i] + site.x)
#define TAP_BACK(i, back) tap_back(site, i, back)
#define KEEP(i, value) store(site.taps[i] + site.x, value)
#include "site.h"

#define LOCAL (FIELDS - LATERAL)
#define QUIET (LOCAL - BUSY)

typedef void SiteFunction(const real *in, const real *around, Site site, real *out);

/* One repeat of one stage of a step, or one observation. */
typedef struct {
    int64_t operation, kind, stage, repeat, parity;
    int64_t frame_of_pass;
} Level;

/* Where one level acts. `ahead` is memory that the sweep will need soon, and fetches meanwhile. */
typedef struct {
    int64_t y, begin, end;
    const char *ahead;
    int64_t ahead_stride;
} Span;

INLINE scalar *lateral_row(const Job *job, int64_t parity, int64_t row)
{
    return job->lateral + parity * job->parity_size + row * LATERAL * job->stride + LANES;
}

INLINE scalar *local_row(const Job *job, int64_t row)
{
    return job->local + row * row_vectors(job) * LOCAL * LANES;
}

/* Writes `outputs` values to `observed`. With none, it steps the fields that `writes` marks with a
 * '1' in place, and carries all lateral fields over to their other copy. A sub-step is too
 * brief to hide a fetch, so only the others `fetches` ahead. */
INLINE void apply(SiteFunction *function, const char *writes, int outputs, int fetches,
                  const Job *job, const Level *level, const Span *span, scalar *observed)
{
    const int64_t row = stored_row(job, span->y), stride = job->stride, columns = job->columns;
    const scalar *centre = lateral_row(job, level->parity, row);
    /* Beyond a wall lies the site's own mirror image. */
    const int64_t sheet_row = job->walls_y ? modulo(job->first_row + span->y, job->sheet_rows) : -1;
    const int up = LATERAL && sheet_row != 0, down = LATERAL && sheet_row != job->sheet_rows - 1;
    const scalar *north = lateral_row(job, level->parity, stored_row(job, span->y - up));
    const scalar *south = lateral_row(job, level->parity, stored_row(job, span->y + down));
#if NEIGHBOURS
    const int64_t own_row = modulo(job->first_row + span->y, job->sheet_rows);
#endif
    scalar *next = lateral_row(job, !level->parity, row);
    real *quiet = (real *)local_row(job, row) + span->begin * QUIET;
    real *busy = (real *)local_row(job, row) + row_vectors(job) * QUIET + span->begin * BUSY;

    scalar *taps[TAPS + 1];
    const int32_t *slots = job->slots + level->operation * TAPS * 3;
    for (int i = 0; i < TAPS; i++)
        taps[i] = plane_row(job, slots[3 * i], row);
#if defined(__clang__)
    const scalar *constants = job->constants, *timed = job->timed + level->operation * TIMED;
#else
    /* Copies, which the stores below cannot change: gcc keeps them in registers. clang
     * would only spill them. */
    scalar constants[CONSTANTS + 1], timed[TIMED + 1];
    memcpy(constants, job->constants, CONSTANTS * sizeof(scalar));
    memcpy(timed, job->timed + level->operation * TIMED, TIMED * sizeof(scalar));
#endif
    const int64_t place = IN_LANES ? row * columns : job->sheet;
    Site site = {constants, timed, taps, slots, 0, job->plane_size, (scalar)level->repeat,
                 job->own_constants + place,
                 job->own_timed + level->operation * OWN_TIMED * job->places + place, job->places};
    const int results = outputs ? outputs : FIELDS;
    const char *ahead = span->ahead;
    const int64_t ahead_stride = span->ahead_stride, end = span->end * LANES;

#if BUSY
    _Pragma("GCC unroll 2")
#endif
    for (int64_t x = span->begin * LANES; x < end; x += LANES, quiet += QUIET, busy += BUSY) {
        real in[FIELDS], around[LATERAL + 1], out[FIELDS + MOST_OUTPUTS];
        if (fetches) {
            __builtin_prefetch(ahead, 0, 2);
            __builtin_prefetch(ahead + VECTOR_BYTES, 0, 2);
            ahead += ahead_stride;
        }
        UNROLLED
        for (int f = 0; f < LATERAL; f++) {
            const int64_t at = f * stride + x;
            in[f] = load(centre + at);
#if NEIGHBOURS
            const int64_t first = (f * job->sheet_rows + own_row) * NEIGHBOURS * columns + x;
            around[f] = mixed(centre + f * stride, in[f], job->neighbours + first,
                              job->neighbour_weights + first, NEIGHBOURS, columns);
#else
            around[f] = stencil(in[f], load(north + at), load(south + at), load(centre + at - 1),
                                load(centre + at + 1));
#endif
        }
        UNROLLED
        for (int f = 0; f < LOCAL; f++)
            in[LATERAL + f] = f < QUIET ? quiet[f] : busy[f - QUIET];
        site.x = x;
        function(in, around, site, out);
        UNROLLED
        for (int f = 0; f < results; f++) {
            if (outputs || f < LATERAL)
                store((outputs ? observed : next) + f * stride + x, out[f]);
            else if (writes[f] == '1')
                *(f - LATERAL < QUIET ? quiet + (f - LATERAL) : busy + (f - LATERAL - QUIET)) = out[f];
        }
    }
    if (!outputs && (span->begin == 0 || end >= columns))
        for (int f = 0; f < LATERAL; f++, next += stride) {
            next[-1] = next[job->walls_x ? 0 : columns - 1];
            next[columns] = next[job->walls_x ? columns - 1 : 0];
        }
}

#define DEFINE_STAGE(i, repeats, writes)                                                      \
    static __attribute__((noinline)) void stage_row_##i(const Job *job, const Level *level,   \
                                                        const Span *span)                     \
    {                                                                                         \
        apply(stage_##i, writes, 0, !BUSY || i == 0, job, level, span, 0);                    \
    }
EACH_STAGE(DEFINE_STAGE)

static void step_row(const Job *job, const Level *level, const Span *span)
{
#define CALL_STAGE(i, repeats, writes) \
    if (level->stage == i)             \
        stage_row_##i(job, level, span);
    EACH_STAGE(CALL_STAGE)
}

/* Returns how many variables the recording has. */
static int observe_row(const Job *job, const Level *level, const Span *span, scalar *observed)
{
#define CALL_OBSERVER(i, outputs)                                 \
    if (level->kind == i) {                                       \
        apply(observe_##i, 0, outputs, 1, job, level, span, observed); \
        return outputs;                                           \
    }
    EACH_OBSERVER(CALL_OBSERVER)
    return 0;
}

INLINE void add_pairs(const scalar *restrict values, int64_t pairs, scalar *restrict sums)
{
    for (int64_t i = 0; i < pairs; i++)
        sums[i] = values[2 * i] + values[2 * i + 1];
}

/* Neighbours are added in pairs while that is possible, and the rest from left to right. This
 * order suits any vector width and a GPU. `values` and `spare` are overwritten. */
static void sum_tiles(scalar *values, scalar *spare, int64_t columns, int64_t tile, scalar *sums)
{
    for (; tile % 2 == 0; tile /= 2) {
        add_pairs(values, columns /= 2, spare);
        scalar *halved = spare;
        spare = values;
        values = halved;
    }
    if (tile == 1) {
        memcpy(sums, values, columns * sizeof *sums);
        return;
    }
    for (int64_t x = 0; x < columns; x += tile) {
        scalar sum = values[x];
        for (int64_t i = 1; i < tile; i++)
            sum += values[x + i];
        *sums++ = sum;
    }
}
