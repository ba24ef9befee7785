/* Weighted sums of scattered sites, for a surface. fieldsim/geometry/mixing.py defines them. */

INLINE real gathered(const scalar *row, const int32_t *offsets)
{
#if defined(__AVX2__) && !DOUBLE && VECTOR_BYTES == 32
    /* Vertices that follow one another mostly have neighbours that do. One load then serves all. */
    const __m256i apart = _mm256_sub_epi32(_mm256_loadu_si256((const __m256i *)offsets),
                                           _mm256_set1_epi32(offsets[0]));
    if (__builtin_expect(_mm256_testz_si256(apart, _mm256_set1_epi32(~7)), 1))
        return (real)_mm256_permutevar8x32_ps((__m256)load(row + offsets[0]), apart);
#endif
    EACH_LANE(row[offsets[i]]);
}

/* For one vector. From one term to the next, `offsets` and `weights` move on by `columns`. */
INLINE real mixed(const scalar *row, real own, const int32_t *offsets, const scalar *weights,
                  int64_t terms, int64_t columns)
{
    real sum = splat(0);
    for (int64_t term = 0; term < terms; term++, offsets += columns, weights += columns)
        sum = fmadd(load(weights), gathered(row, offsets) - own, sum);
    return sum;
}

/* `source` is at row y of the slab, among rows that lie `stride` apart. */
static void mix_row(const Job *job, const Mixing *mixing, int64_t y, const scalar *source, scalar *out)
{
    const int64_t columns = job->columns;
    const int64_t first = modulo(job->first_row + y, job->sheet_rows) * mixing->terms * columns;
    for (int64_t x = 0; x < columns; x += LANES)
        store(out + x, mixed(source, mixing->centred ? load(source + x) : splat(0),
                             mixing->offsets + first + x, mixing->weights + first + x,
                             mixing->terms, columns));
}
