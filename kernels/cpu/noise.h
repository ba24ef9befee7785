/* Noise planes on the CPU: white rows, smoothed along x and then along y as they stream past. */

enum { SITES_PER_WORD = BY_PRECISION(2, 1) };

/* In single precision, even and odd columns fill the two halves of each 64-bit word. */
INLINE void pack(const wide word[4], int half, wide packed[4])
{
    UNROLLED
    for (int i = 0; i < 4; i++)
        packed[i] |= half ? word[i] << 32 : word[i] & 0xffffffffu;
}

#if IN_LANES
/* Each site is the only one of its own sheet, and has its own seed. */
static void make_plane(const Job *job, const Noise *noise, int64_t plane, int64_t top,
                       int64_t bottom, scalar *workspace)
{
    const wide zero = {0};
    for (int64_t y = top; y < bottom; y++) {
        scalar *row = plane_row(job, noise->base + modulo(plane, noise->length), y);
        for (int64_t x = 0; x < job->columns; x += LANES) {
            wide packed[4] = {zero, zero, zero, zero}, seed;
            UNROLLED
            for (int half = 0; half < SITES_PER_WORD; half++) {
                for (int i = 0; i < LANES / SITES_PER_WORD; i++)
                    seed[i] = job->seeds[y * job->columns + x + i * SITES_PER_WORD + half];
                wide word[4] = {zero, zero, zero + (uint64_t)plane, zero + (uint64_t)noise->stream};
                philox(word, seed);
                pack(word, half, packed);
            }
            store(row + x, (real)packed[0]);
            store(workspace + x, (real)packed[1]);
        }
        for (int64_t x = 0; x < job->columns; x += LANES) {
            real normal[2];
            normal_pair((bits)load(row + x), (bits)load(workspace + x), normal);
            store(row + x, normal[0]);
        }
    }
}
#else
/* The white noise of the four rows that share a counter, each `spacing` scalars after the last. */
static void white_rows(const Job *job, const Noise *noise, int64_t plane, int64_t group,
                       scalar *rows, int64_t spacing)
{
    wide lane_column;
    for (int i = 0; i < LANES / SITES_PER_WORD; i++)
        lane_column[i] = i * SITES_PER_WORD;
    const wide zero = {0}, seed = zero + (uint64_t)job->seeds[job->sheet];
    for (int64_t x = 0; x < noise->columns; x += LANES) {
        wide packed[4] = {zero, zero, zero, zero};
        UNROLLED
        for (int half = 0; half < SITES_PER_WORD; half++) {
            wide word[4] = {lane_column + (uint64_t)(x + half), zero + (uint64_t)group,
                            zero + (uint64_t)plane, zero + (uint64_t)noise->stream};
            philox(word, seed);
            pack(word, half, packed);
        }
        UNROLLED
        for (int i = 0; i < 4; i++)
            store(rows + i * spacing + x, (real)packed[i]);
    }
    /* A loop of its own, so that the long chains of several vectors overlap. */
    for (int pair = 0; pair < 4; pair += 2)
        for (int64_t x = 0; x < noise->columns; x += LANES) {
            scalar *first = rows + pair * spacing + x, *second = first + spacing;
            real normal[2];
            normal_pair((bits)load(first), (bits)load(second), normal);
            store(first, normal[0]);
            store(second, normal[1]);
        }
}

/* On a surface. `workspace` holds four white rows, and then all that the others are mixed from. */
static void mix_plane(const Job *job, const Noise *noise, int64_t plane, int64_t top,
                      int64_t bottom, scalar *workspace)
{
    const int64_t stride = job->stride, slot = noise->base + modulo(plane, noise->length);
    scalar *white = workspace + (4 + noise->reach_y) * stride;
    for (int64_t y = top - noise->reach_y, group = -1; y < bottom + noise->reach_y; y++) {
        const int64_t sheet_row = modulo(job->first_row + y, noise->rows);
        if (sheet_row / 4 != group)
            white_rows(job, noise, plane, group = sheet_row / 4, workspace, stride);
        memcpy(white + (y - top) * stride, workspace + sheet_row % 4 * stride, stride * sizeof *white);
    }
    for (int64_t y = top; y < bottom; y++)
        mix_row(job, &noise->mixing, y, white + (y - top) * stride,
                plane_row(job, slot, stored_row(job, y)));
}

/* `workspace` holds four white rows with their margins, and a ring of rows smoothed along x. */
static void make_plane(const Job *job, const Noise *noise, int64_t plane, int64_t top,
                       int64_t bottom, scalar *workspace)
{
    if (noise->mixing.terms) {
        mix_plane(job, noise, plane, top, bottom, workspace);
        return;
    }
    const int64_t columns = job->columns, reach_x = noise->reach_x, reach_y = noise->reach_y;
    const int64_t margin = (reach_x + LANES - 1) / LANES * LANES, window = 2 * reach_y + 1;
    const int64_t spacing = (noise->columns / LANES + 2) * LANES + 2 * margin;
    const int64_t slot = noise->base + modulo(plane, noise->length);
    scalar *white = workspace + margin, *ring = workspace + 4 * spacing;
    const scalar *along_x[2 * reach_x + 1], *along_y[window];

    int64_t group = -1, sheet_row = modulo(job->first_row + top - reach_y, noise->rows);
    for (int64_t y = top - reach_y, newest = 0; y < bottom + reach_y; y++) {
        if (sheet_row / 4 != group)
            white_rows(job, noise, plane, group = sheet_row / 4, white, spacing);
        scalar *row = white + sheet_row % 4 * spacing;
        sheet_row = sheet_row + 1 == noise->rows ? 0 : sheet_row + 1;
        for (int64_t d = 0; d < reach_x; d++) {
            row[-1 - d] = row[noise->columns - 1 - d];
            row[noise->columns + d] = row[d];
        }
        for (int64_t d = -reach_x; d <= reach_x; d++)
            along_x[reach_x + d] = row + d;
        if (reach_y == 0 && noise->taps_y[0] == 1) {
            smooth(along_x + reach_x, noise->taps_x, reach_x, 0, columns,
                   plane_row(job, slot, stored_row(job, y)));
            continue;
        }
        smooth(along_x + reach_x, noise->taps_x, reach_x, 0, columns, ring + newest * job->stride);
        newest = newest + 1 == window ? 0 : newest + 1;
        if (y - reach_y < top)
            continue;
        for (int64_t i = 0, at = newest; i < window; i++, at = at + 1 == window ? 0 : at + 1)
            along_y[i] = ring + at * job->stride;
        smooth(along_y + reach_y, noise->taps_y, reach_y, 0, columns,
               plane_row(job, slot, stored_row(job, y - reach_y)));
    }
}
#endif
