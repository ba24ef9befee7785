/* An unscented Kalman filter around a generated model. The sigma points lie in the vector lanes.
 *
 * The state is the model's STATES and then the tracked parameters. Each noisy input adds one more
 * dimension, whose value is held over a step. There are two sigma points for each dimension, of
 * equal weight, so a covariance is always a sum of squares. One set of points serves both the
 * measurement and the step that follows it, which takes one Cholesky factor for each sample. */
#include "cpu/vector.h"
#define UNROLLED _Pragma("GCC unroll 16")
#include "common/functions.h"

typedef const double *Site;
#define C(i) splat(site[i])
#include "site.h"

#define SIZE (STATES + TRACKED)
#define DIMENSIONS (SIZE + NOISES)
#define POINTS (2 * DIMENSIONS)
/* One more point stays at the mean, where the sigmoids are read. */
#define VECTORS (POINTS / LANES + 1)
/* Rows of the joint distribution: the next state, and the measurement. */
#define JOINT (SIZE + 1)
#define ROW_VECTORS ((JOINT + LANES - 1) / LANES)
#define ROW (ROW_VECTORS * LANES)

typedef struct {
    const double *constants, *low, *high, *walk_variance, *most_variance, *noise_sd;
    const double *start, *start_variance;
    double *mean, *covariance;
    double step, measurement_variance;
    int64_t substeps, paused, restarts;
} Filter;

INLINE void heun(const Filter *filter, real *point)
{
    real at[DIMENSIONS], first[STATES], second[STATES];
    const real step = splat(filter->step), half = splat(filter->step / 2);
    for (int i = 0; i < DIMENSIONS; i++)
        at[i] = point[i];
    for (int i = 0; i < TRACKED; i++)
        at[STATES + i] = lowest(splat(filter->high[i]), highest(splat(filter->low[i]), at[STATES + i]));
    slopes(at, 0, filter->constants, first);
    for (int i = 0; i < STATES; i++)
        at[i] = fmadd(step, first[i], point[i]);
    slopes(at, 0, filter->constants, second);
    for (int i = 0; i < STATES; i++)
        point[i] = fmadd(half, first[i] + second[i], point[i]);
}

/* Forget the first `count` entries of the state, and all that is known through them. */
static void loosen(Filter *filter, int count)
{
    for (int i = 0; i < count; i++) {
        for (int j = 0; j < SIZE; j++)
            filter->covariance[i * SIZE + j] = filter->covariance[j * SIZE + i] = 0;
        filter->covariance[i * SIZE + i] = filter->start_variance[i];
    }
}

/* root[j] is column j of the Cholesky factor. A direction without variance gets zeros. */
INLINE void factorise(const double *covariance, double root[SIZE][SIZE])
{
    double left[SIZE][SIZE];
    memcpy(left, covariance, sizeof left);
    UNROLLED
    for (int j = 0; j < SIZE; j++) {
        const double pivot = left[j][j];
        const double inverse = pivot > 1e-14 * covariance[j * SIZE + j] && pivot > 1e-290 ? 1 / pivot : 0;
        const double scale = sqrt(DIMENSIONS * inverse);
        UNROLLED
        for (int i = j; i < SIZE; i++) {
            root[j][i] = left[j][i] * scale;
            UNROLLED
            for (int k = i; k < SIZE && i > j; k++)
                left[i][k] -= left[j][i] * left[j][k] * inverse;
        }
    }
}

/* Takes in `measured`, unless it is NaN, and moves on by one step. */
static void advance(Filter *filter, double measured, double *probes)
{
    double root[SIZE][SIZE], *const mean = filter->mean, *const covariance = filter->covariance;
    union {
        real vectors[VECTORS];
        double each[VECTORS * LANES];
    } points[DIMENSIONS], moved[JOINT];
    factorise(covariance, root);
    UNROLLED
    for (int i = 0; i < DIMENSIONS; i++) {
        const double centre = i < SIZE ? mean[i] : 0;
        for (int v = 0; v < VECTORS; v++)
            points[i].vectors[v] = splat(centre);
        UNROLLED
        for (int j = i < SIZE ? 0 : i; j <= i; j++) {
            const double offset = i < SIZE ? root[j][i] : sqrt(DIMENSIONS) * filter->noise_sd[i - SIZE];
            points[i].each[2 * j] = centre + offset;
            points[i].each[2 * j + 1] = centre - offset;
        }
    }
    for (int v = 0; v < VECTORS; v++) {
        real point[DIMENSIONS], seen[1 + PROBES];
        for (int i = 0; i < DIMENSIONS; i++)
            point[i] = points[i].vectors[v];
        observe(point, 0, filter->constants, seen);
        heun(filter, point);
        for (int i = 0; i < SIZE; i++)
            moved[i].vectors[v] = point[i];
        moved[SIZE].vectors[v] = seen[0];
        for (int i = 0; i < PROBES && v == VECTORS - 1; i++)
            probes[i] = seen[1 + i][LANES - 1];
    }

    /* With each point as a row, the sums over points need no work across lanes. */
    union {
        real vectors[ROW_VECTORS];
        double each[ROW];
    } rows[POINTS], centre = {0}, joint[JOINT];
    memset(rows, 0, sizeof rows);
    for (int i = 0; i < JOINT; i++)
        UNROLLED
        for (int p = 0; p < POINTS; p++)
            rows[p].each[i] = moved[i].each[p];
    for (int v = 0; v < ROW_VECTORS; v++) {
        real sum = splat(0);
        for (int p = 0; p < POINTS; p++)
            sum += rows[p].vectors[v];
        centre.vectors[v] = sum * (1.0 / POINTS);
        for (int p = 0; p < POINTS; p++)
            rows[p].vectors[v] -= centre.vectors[v];
    }
    for (int v = 0; v < ROW_VECTORS; v++) {
        real sums[JOINT] = {0};
        for (int p = 0; p < POINTS; p++)
            UNROLLED
            for (int i = 0; i < JOINT; i++)
                sums[i] = fmadd(splat(rows[p].each[i]), rows[p].vectors[v], sums[i]);
        for (int i = 0; i < JOINT; i++)
            joint[i].vectors[v] = sums[i] * (1.0 / POINTS);
    }

    const double *const cross = joint[SIZE].each;
    const double weight = isnan(measured) ? 0 : 1 / (cross[SIZE] + filter->measurement_variance);
    const double surprise = isnan(measured) ? 0 : (measured - centre.each[SIZE]) * weight;
    double check = 0;
    for (int i = 0; i < SIZE; i++) {
        mean[i] = centre.each[i] + cross[i] * surprise;
        for (int j = 0; j < SIZE; j++)
            covariance[i * SIZE + j] = joint[i].each[j] - cross[i] * cross[j] * weight;
        check += mean[i] + covariance[i * SIZE + i];
    }
    if (!isfinite(check)) {
        memcpy(mean, filter->start, SIZE * sizeof *mean);
        loosen(filter, SIZE);
        filter->restarts++;
    }
    for (int t = 0, i = STATES; t < TRACKED; t++, i++) {
        mean[i] = mean[i] < filter->low[t] ? filter->low[t] : mean[i] > filter->high[t] ? filter->high[t] : mean[i];
        const double variance = covariance[i * SIZE + i] += filter->walk_variance[t];
        /* A parameter that the signal says nothing about would spread without end. */
        if (variance > filter->most_variance[t]) {
            const double shrink = sqrt(filter->most_variance[t] / variance);
            for (int j = 0; j < SIZE; j++) {
                covariance[i * SIZE + j] *= shrink;
                covariance[j * SIZE + i] *= shrink;
            }
        }
    }
}

/* Adds to `sums`: the count of samples used, each tracked parameter, its variance, and each probe.
 * NaN pauses the filter. The signal's phase is then lost, but the parameters are kept. */
void fieldsim_filter(Filter *filter, const double *samples, int64_t count, double *sums)
{
    const uint64_t mode = floating_mode();
    set_floating_mode(mode | FLUSH_DENORMALS);
    for (int64_t n = 0; n < count; n++) {
        double probes[PROBES + 1];
        if (!isfinite(samples[n])) {
            filter->paused = 1;
            continue;
        }
        if (filter->paused)
            loosen(filter, STATES);
        filter->paused = 0;
        for (int64_t substep = 0; substep < filter->substeps; substep++)
            advance(filter, substep ? NAN : samples[n], probes);
        sums[0]++;
        for (int t = 0, i = STATES; t < TRACKED; t++, i++) {
            sums[1 + t] += filter->mean[i];
            sums[1 + TRACKED + t] += filter->covariance[i * SIZE + i];
        }
        for (int i = 0; i < PROBES; i++)
            sums[1 + 2 * TRACKED + i] += probes[i];
    }
    set_floating_mode(mode);
}

/* The model alone. Each row of `path` comes with the parameters and the noise for one step, and
 * gains the state before that step and, last, its output. The first has the state already. */
void fieldsim_simulate(const Filter *filter, double (*path)[DIMENSIONS + 1], int64_t count)
{
    real point[DIMENSIONS], seen[1 + PROBES];
    for (int64_t n = 0; n < count; n++) {
        for (int i = 0; i < DIMENSIONS; i++) {
            if (n && i < STATES)
                path[n][i] = point[i][0];
            point[i] = splat(path[n][i]);
        }
        observe(point, 0, filter->constants, seen);
        path[n][DIMENSIONS] = seen[0][0];
        heun(filter, point);
    }
}
