/* Noise planes on the GPU: white, then smoothed along x, then along y.
 *
 * A launch serves the planes from `due[entry] + skip` on, one for each blockIdx.y, and returns at
 * once for those not due. So the same launches suit every batch, and can be replayed as a graph. */

#define ROWS_PER_THREAD 8
#define PLANE_OR_RETURN(columns)                       \
    const whole plane = due[entry] + skip + blockIdx.y; \
    const Place place = place_in_lines(columns);       \
    if (plane >= due[entry + 1] || place.x >= columns) \
        return

/* `white` is [plane][sheet][row][column], for `rows` rows from row `first_row` of each sheet. */
extern "C" __global__ void white_noise(const whole *due, whole entry, whole skip, whole columns,
                                       whole sheets, whole rows, whole first_row, whole sheet_rows,
                                       const whole *seeds, whole stream, scalar *white)
{
    PLANE_OR_RETURN(columns);
    const whole threads_down = (rows + ROWS_PER_THREAD - 1) / ROWS_PER_THREAD;
    const whole sheet = place.row / threads_down, top = place.row % threads_down * ROWS_PER_THREAD;
    real first[2] = {}, second[2] = {};
    int y = modulo(first_row + top, (int)sheet_rows), group = -1;
    for (whole row = top, i = 0; i < ROWS_PER_THREAD && row < rows; i++, row++) {
        /* In lanes, each site is the only one of its own sheet. */
        y = IN_LANES ? 0 : y;
        if (IN_LANES || y / 4 != group) {
            group = y / 4;
            wide word[4] = {(wide)(IN_LANES ? 0 : place.x), (wide)group, (wide)plane, (wide)stream};
            philox(word, (wide)seeds[IN_LANES ? row * columns + place.x : sheet]);
            normal_pair((bits)word[0], (bits)word[1], first);
            normal_pair((bits)word[2], (bits)word[3], second);
        }
        const real value = y & 2 ? (y & 1 ? second[1] : second[0]) : (y & 1 ? first[1] : first[0]);
        white[((blockIdx.y * sheets + sheet) * rows + row) * columns + place.x] = value;
        y = y + 1 < sheet_rows ? y + 1 : 0;
    }
}

/* `white` has `period` columns, of which the sheet has the first. */
extern "C" __global__ void smooth_along_x(const whole *due, whole entry, whole skip, whole columns,
                                          whole sheets, whole rows, const scalar *taps, whole reach,
                                          const scalar *white, whole period, scalar *smooth)
{
    PLANE_OR_RETURN(columns);
    const whole row = blockIdx.y * sheets * rows + place.row;
    const scalar *line = white + row * period;
    const int x = place.x, n = (int)period;
    real sum = taps[0] * line[x];
    for (int d = 1; d <= reach; d++)
        sum = fmadd(taps[d], line[x < d ? x - d + n : x - d] + line[x + d < n ? x + d : x + d - n], sum);
    smooth[row * columns + x] = sum;
}

/* `smooth` has `reach` more rows than the planes at each end. */
extern "C" __global__ void smooth_along_y(const whole *due, whole entry, whole skip, whole columns,
                                          whole sheets, whole rows, const scalar *taps, whole reach,
                                          const scalar *smooth, whole base, whole length,
                                          whole slot_count, scalar *planes)
{
    PLANE_OR_RETURN(columns);
    const whole sheet = place.row / (rows - 2 * reach), row = place.row + (2 * sheet + 1) * reach;
    const scalar *centre = smooth + (blockIdx.y * sheets * rows + row) * columns + place.x;
    real sum = taps[0] * centre[0];
    for (whole d = 1; d <= reach; d++)
        sum = fmadd(taps[d], centre[-d * columns] + centre[d * columns], sum);
    planes[(place.row * slot_count + base + modulo(plane, (int)length)) * columns + place.x] = sum;
}

/* On a surface, in place of both smoothings. `white` has `reach` more rows at each end. */
extern "C" __global__ void mix_noise(const whole *due, whole entry, whole skip, whole columns,
                                     whole sheets, whole rows, whole first_stored, whole sheet_rows,
                                     const int *offsets, const scalar *weights, whole terms,
                                     whole reach, const scalar *white, whole base, whole length,
                                     whole slot_count, scalar *planes)
{
    PLANE_OR_RETURN(columns);
    const whole sheet = place.row / (rows - 2 * reach), row = place.row + (2 * sheet + 1) * reach;
    const whole first = modulo(first_stored + place.row, (int)sheet_rows) * terms * columns + place.x;
    planes[(place.row * slot_count + base + modulo(plane, (int)length)) * columns + place.x] =
        mixed(white + (blockIdx.y * sheets * rows + row) * columns, 0, offsets + first,
              weights + first, terms, columns);
}
