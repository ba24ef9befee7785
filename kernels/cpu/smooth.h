/* Symmetric weighted sums of lines, for noise and for filters. */

#define TOGETHER 8

/* out = taps[0] lines[0] + the sum over d of taps[d] (lines[-d] + lines[d]) */
INLINE void smooth_vectors(const scalar *const *lines, const scalar *taps, int64_t reach, int64_t x,
                           int count, scalar *out)
{
    real sums[TOGETHER];
    UNROLLED
    for (int v = 0; v < count; v++)
        sums[v] = splat(taps[0]) * load(lines[0] + x + v * LANES);
    for (int64_t d = 1; d <= reach; d++)
        UNROLLED
        for (int v = 0; v < count; v++)
            sums[v] = fmadd(splat(taps[d]),
                            load(lines[-d] + x + v * LANES) + load(lines[d] + x + v * LANES), sums[v]);
    UNROLLED
    for (int v = 0; v < count; v++)
        store(out + x + v * LANES, sums[v]);
}

/* From column `x` to `end`. Each sum waits on itself, so several are formed at once. */
static void smooth(const scalar *const *lines, const scalar *taps, int64_t reach, int64_t x,
                   int64_t end, scalar *out)
{
    for (; x + TOGETHER * LANES <= end; x += TOGETHER * LANES)
        smooth_vectors(lines, taps, reach, x, TOGETHER, out);
    for (; x < end; x += LANES)
        smooth_vectors(lines, taps, reach, x, 1, out);
}
