/* What Python hands to the CPU kernel. fieldsim/backends/cpu/job.py mirrors these structs. */

/* At level s of a pass, the rows from top + s * top_slope up to bottom + s * bottom_slope.
 * Before it is swept, any new noise planes are made for the rows from noise_top to noise_bottom. */
typedef struct {
    int64_t top, top_slope, bottom, bottom_slope, noise_top, noise_bottom, sheet;
} Region;

/* The tables are [row of the sheet][term][column]. A torus has no terms. */
typedef struct {
    int64_t terms, centred;
    const int32_t *offsets;
    const scalar *weights;
} Mixing;

/* One input's noise. Plane p is kept in slot `base` + p mod `length`. It is made on a torus of
 * `rows` by `columns`, of which the sheet is a corner. */
typedef struct {
    int64_t stream, base, length, rows, columns, reach_y, reach_x;
    const scalar *taps_y, *taps_x;
    Mixing mixing;
} Noise;

/* As in fieldsim/backends/filters.py. `gathered` is [row][stride]. */
typedef struct {
    int64_t source, target, reach_y, reach_x;
    const scalar *taps_y, *taps_x;
    const int64_t *rows, *columns;
    const scalar *gathered;
    Mixing mixing;
} Filter;

/* `sums` is [frame][variable][row][column of tiles]: the sum over one row of each tile. */
typedef struct {
    int64_t tile;
    scalar *sums;
} Recording;

/* Some levels of a step if `kind` is negative, and otherwise frame `frame` of recording `kind`.
 * `parity` says which copy of the lateral fields is current. One with filters begins a pass. */
typedef struct {
    int64_t kind, frame, parity, first_level, levels, first_filter, filters;
} Operation;

typedef struct {
    /* The block: `rows` of its own, from `first_row` of the sheet, between two halos. */
    int64_t rows, halo, columns, first_row, sheet_rows;
    int64_t wraps;  /* the slab is the whole torus */
    int64_t walls_y, walls_x;
    int64_t stride; /* a row of one field, with a spare vector at each end for the ghost sites */

    /* An ensemble stacks `sheets` such blocks, of which a thread works on `sheet`. Each is a member,
     * or IN_LANES each site is one. Either way there are `places` for members. */
    int64_t sheets, sheet, places;
    const int64_t *seeds;        /* [place] */
    const scalar *own_constants; /* [constant][place] */
    const scalar *own_timed;     /* [operation][OWN_TIMED][place] */

    int64_t plane_size, parity_size; /* from one slot to the next, and one parity to the other */
    int64_t strips; /* the columns are swept in this many parts, to stay in cache */
    int64_t level_by_level, substeps;
    int64_t rows_at_once; /* a level works on this many before the next level takes its turn */

    /* The fields that no neighbour reads. A row is [vector][field][lane] twice: for the fields that
     * sub-steps leave alone, and then for the BUSY ones. */
    scalar *local;
    scalar *lateral; /* [parity][row][field][stride] */
    scalar *planes;  /* [slot][row][stride] */

    const scalar *constants;
    const scalar *timed;  /* [operation][TIMED] */
    const int32_t *slots; /* [operation][TAPS][3]: the slot, and its ring's first slot and length */
    const Operation *operations;
    const int64_t *passes; /* the first operation of each pass, and the end of the last */

    int64_t noise_count;
    const Noise *noises;
    const int64_t *due; /* [pass][noise][2]: the first plane to make, and the one after the last */

    const Filter *filters;
    const Recording *recordings;
    scalar *observed; /* with several strips, [frame of the pass][row][output][stride] */

    /* A pass sweeps all regions before `second_phase`, in any order, and then all the others. */
    const Region *regions;
    int64_t region_count, second_phase;
    int64_t threads, workspace_size;
    scalar *workspace; /* [thread][workspace_size] */

    /* On a surface, [lateral field][row of the sheet][NEIGHBOURS][column]. */
    const int32_t *neighbours;
    const scalar *neighbour_weights;
} Job;

INLINE int64_t modulo(int64_t a, int64_t n) { return (a % n + n) % n; }

/* Where row y of the slab is kept. On a whole torus, y may lie up to one turn outside. */
INLINE int64_t stored_row(const Job *job, int64_t y)
{
    if (!job->wraps)
        return y + job->halo;
    return job->sheet * job->rows + (y < 0 ? y + job->rows : y >= job->rows ? y - job->rows : y);
}

INLINE int64_t row_vectors(const Job *job) { return job->stride / LANES - 2; }

INLINE scalar *plane_row(const Job *job, int64_t slot, int64_t row)
{
    return job->planes + slot * job->plane_size + row * job->stride + LANES;
}
