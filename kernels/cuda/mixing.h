/* Weighted sums of scattered sites, for a surface. fieldsim/geometry/mixing.py defines them. */

/* For one site. From one term to the next, `offsets` and `weights` move on by `columns`. */
INLINE real mixed(const scalar *row, real own, const int *offsets, const scalar *weights,
                  whole terms, whole columns)
{
    real sum = 0;
    for (whole term = 0; term < terms; term++)
        sum = fmadd(weights[term * columns], row[offsets[term * columns]] - own, sum);
    return sum;
}

/* The stencil of field f. `row` is that field's, and the tables are [field][row][neighbour][column]. */
INLINE real mixed_neighbours(const scalar *row, const int *offsets, const scalar *weights, int f,
                             whole sheet_row, whole sheet_rows, whole x, whole columns)
{
    const whole first = (f * sheet_rows + sheet_row) * NEIGHBOURS * columns + x;
    return mixed(row, row[x], offsets + first, weights + first, NEIGHBOURS, columns);
}
