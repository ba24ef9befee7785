/* Tile means on the GPU, added in the order that fieldsim/geometry/sensors.py lays down. */

/* Evaluates recording `kind` on the rows from `top` on, and adds neighbours in pairs until each
 * sum covers `width` sites, a power of two. `sums` is [variable][own row][sum], from `first`. */
extern "C" __global__ void observe(const __grid_constant__ Constants constants, const scalar *timed,
                                   const scalar *own_constants, const scalar *own_timed, whole places,
                                   const int *slots, const scalar *state, scalar *planes,
                                   const int *neighbours, const scalar *weights,
                                   whole height, whole columns, whole slot_count, whole first_stored,
                                   whole sheet_rows, whole operation, whole top,
                                   whole kind, whole halo, whole width, whole sheets,
                                   whole first, scalar *sums)
{
    __shared__ real line[LINE];
    const Place place = place_in_lines(columns);
    const whole row = top + place.row, sheet = row / height;
    /* Threads past the row's end repeat its last site, so that all of them reach each barrier. */
    const int x = place.x < columns ? place.x : (int)columns - 1;
    auto at = [&](whole y, int f, int column) {
        return state[((sheet * height + modulo(y - sheet * height, (int)height)) * FIELDS + f) * columns
                     + modulo(column, (int)columns)];
    };
    real in[FIELDS] = {}, around[LATERAL + 1], out[MOST_OUTPUTS] = {};
    UNROLLED
    for (int f = 0; f < STATE_FIELDS; f++)
        in[f] = state[(row * FIELDS + f) * columns + x];
    const int sheet_row = modulo(first_stored + row, (int)sheet_rows);
    const int up = !(WALLS_Y && sheet_row == 0), down = !(WALLS_Y && sheet_row == sheet_rows - 1);
    const int left = !(WALLS_X && x == 0), right = !(WALLS_X && x == columns - 1);
    UNROLLED
    for (int f = 0; f < LATERAL; f++)
        around[f] = NEIGHBOURS
            ? mixed_neighbours(state + (row * FIELDS + f) * columns, neighbours, weights, f,
                               sheet_row, sheet_rows, x, columns)
            : stencil(in[f], at(row - up, f, x), at(row + down, f, x), at(row, f, x - left),
                      at(row, f, x + right));
    const Site site = {constants, timed + operation * TIMED, slots + operation * TAPS * 3,
                       planes, (offset)(row * slot_count * columns + x), (offset)columns, false, 1,
                       own_numbers(own_constants, own_timed, places, operation,
                                   IN_LANES ? row * columns + x : sheet)};
    int outputs = 0;
#define CALL_OBSERVER(i, count) if (kind == i) { observe_##i(in, around, site, out); outputs = count; }
    EACH_OBSERVER(CALL_OBSERVER)

    const int span = (int)width, per_row = (int)columns / span;
    UNROLLED
    for (int v = 0; v < MOST_OUTPUTS; v++) {
        if (v >= outputs)
            break;
        real sum = out[v];
        for (int apart = 1; apart < span; apart *= 2) {
            /* A thread hands its sum over once, in the round of its index's lowest set bit. */
            if ((threadIdx.x & (2 * apart - 1)) == apart)
                line[threadIdx.x] = sum;
            __syncthreads();
            if ((threadIdx.x & (2 * apart - 1)) == 0)
                sum += line[threadIdx.x + apart];
        }
        if (span > 1 && v + 1 < outputs)
            __syncthreads();
        if (place.x < columns && (place.x & (span - 1)) == 0)
            sums[first + (v * (sheets * height - 2 * halo) + row - halo) * per_row + place.x / span] = sum;
    }
}

/* Finishes the row sums of tiles that `observe` left in `parts` parts. It works in place, on
 * `count` of the `rows` rows of each variable, from `top` on. */
extern "C" __global__ void sum_rows(scalar *partial, whole rows, whole top, whole count,
                                    whole tiles, whole parts, whole first, scalar *sums)
{
    const Place place = place_in_lines(tiles);
    if (place.x >= tiles)
        return;
    const whole tile = (place.row / count * rows + top + place.row % count) * tiles + place.x;
    scalar *values = partial + tile * parts;
    for (; parts % 2 == 0; parts /= 2)
        for (whole i = 0; i < parts / 2; i++)
            values[i] = values[2 * i] + values[2 * i + 1];
    scalar sum = values[0];
    for (whole i = 1; i < parts; i++)
        sum += values[i];
    sums[first + tile] = sum;
}

/* Each layer of `sums` has `rows` rows. Those from `begin` to `end` become the means of whole
 * tiles; the others belong to tiles shared with another rank, and are passed on as they are. */
extern "C" __global__ void tile_means(const scalar *sums, whole rows, whole tiles, whole tile,
                                      whole begin, whole end, scalar *frames)
{
    const Place place = place_in_lines(tiles);
    if (place.x >= tiles)
        return;
    const whole means = (end - begin) / tile, frame_rows = rows - (end - begin) + means;
    const whole nth = place.row % frame_rows - begin;
    const scalar *column = sums + (place.row / frame_rows * rows + begin) * tiles + place.x;
    scalar result;
    if (nth < 0 || nth >= means) {
        result = column[(nth < 0 ? nth : nth + means * (tile - 1)) * tiles];
    } else {
        double total = column[nth * tile * tiles];
        for (whole i = 1; i < tile; i++)
            total += column[(nth * tile + i) * tiles];
        result = (scalar)(total / (double)(tile * tile));
    }
    frames[place.row * tiles + place.x] = result;
}
