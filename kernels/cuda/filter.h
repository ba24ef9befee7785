/* Filters on the GPU, as fieldsim/backends/filters.py describes them. The source's row r of a sheet
 * begins at `first` + (sheet * height + r) * `pitch`, and `seen` lists its rows and then its columns. */

/* `smooth` gets `reach_y` more rows than a sheet at each end. */
extern "C" __global__ void filter_along_x(const scalar *source, whole first, whole pitch,
                                          const whole *seen, whole height, whole columns,
                                          whole reach_y, whole reach, const scalar *taps,
                                          scalar *smooth)
{
    const Place place = place_in_lines(columns);
    if (place.x >= columns)
        return;
    const whole rows = height + 2 * reach_y, *at = seen + rows + reach + place.x;
    const scalar *line = source + first + (place.row / rows * height + seen[place.row % rows]) * pitch;
    real sum = taps[0] * line[place.x];
    for (whole d = 1; d <= reach; d++)
        sum = fmadd(taps[d], line[at[-d]] + line[at[d]], sum);
    smooth[place.row * columns + place.x] = sum;
}

extern "C" __global__ void filter_along_y(const scalar *smooth, whole height, whole columns,
                                          whole reach, const scalar *taps, whole slot_count,
                                          whole target, scalar *planes)
{
    const Place place = place_in_lines(columns);
    if (place.x >= columns)
        return;
    const scalar *centre = smooth + (place.row + (2 * (place.row / height) + 1) * reach) * columns + place.x;
    real sum = taps[0] * centre[0];
    for (whole d = 1; d <= reach; d++)
        sum = fmadd(taps[d], centre[-d * columns] + centre[d * columns], sum);
    planes[(place.row * slot_count + target) * columns + place.x] = sum;
}

extern "C" __global__ void filter_by_stencil(const scalar *source, whole first, whole pitch,
                                             const whole *seen, whole height, whole columns,
                                             whole slot_count, whole target, scalar *planes)
{
    const Place place = place_in_lines(columns);
    if (place.x >= columns)
        return;
    const whole *row = seen + 1 + place.row % height, *at = seen + height + 3 + place.x;
    const scalar *sheet = source + first + place.row / height * height * pitch;
    const scalar *line = sheet + row[0] * pitch;
    planes[(place.row * slot_count + target) * columns + place.x] =
        stencil(line[place.x], sheet[row[-1] * pitch + place.x], sheet[row[1] * pitch + place.x],
                line[at[-1]], line[at[1]]);
}

extern "C" __global__ void filter_by_mixing(const scalar *source, whole first, whole pitch,
                                            const whole *seen, whole height, whole columns,
                                            whole first_stored, whole sheet_rows, const int *offsets,
                                            const scalar *weights, whole terms, whole reach,
                                            whole centred, whole slot_count, whole target,
                                            scalar *planes)
{
    const Place place = place_in_lines(columns);
    if (place.x >= columns)
        return;
    const whole row = place.row / height * height + seen[reach + place.row % height];
    const scalar *line = source + first + row * pitch;
    const whole at = modulo(first_stored + place.row, (int)sheet_rows) * terms * columns + place.x;
    planes[(place.row * slot_count + target) * columns + place.x] =
        mixed(line, centred ? line[place.x] : 0, offsets + at, weights + at, terms, columns);
}
