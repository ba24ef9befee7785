/* Fitting the corticothalamic model in gains, with a muscle term.
 *
 * The search moves in coordinates in which the posterior is far rounder than in the gains:
 * X + Y, X, the excitatory part of Y, G_ei, G_srs, alpha, beta, t0, f_EMG and log10 A_EMG. */
#include "cpu/vector.h"
#include "eeg/linear.h"
#include "eeg/likelihood.h"

enum { G_EE, G_EI, G_ESE, G_ESRE, G_SRS, ALPHA, BETA, T0, F_EMG, A_EMG, N };
enum { SUM, LOOP_X, EXCITATORY, COORDINATE_EI };
#define DERIVED 3
#define EXTRA_RESIDUALS (N + DERIVED)

/* `most` bounds the sizes of G_ee, G_ese and G_esre. The prior is flat in the gains if `whitening`
 * is null, and otherwise Gaussian in the coordinates. */
typedef struct {
    Theory theory;
    Data data;
    const double *low, *high, *most, *centre, *whitening;
} Problem;

static void set_gains(const Theory *theory, const double *gains, Point *point)
{
    memcpy(point->v, theory->values, sizeof point->v);
    memcpy(point->v, gains, N * sizeof *gains);
    settle(point);
}

/* Gains beyond their limits are put back on them, and `excess` says by what share. */
static void move_to(const Problem *problem, const double *u, Point *point, double *excess)
{
    const double cortical = 1 - u[COORDINATE_EI], both = cortical * (1 - u[G_SRS]);
    const double sizes[DERIVED] = {u[LOOP_X] * cortical, u[EXCITATORY] * both,
                                   (u[LOOP_X] + u[EXCITATORY] - u[SUM]) * both};
    double kept[DERIVED], p[N];
    for (int i = 0; i < DERIVED; i++) {
        kept[i] = fmin(fmax(sizes[i], 0), problem->most[i]);
        excess[i] = (sizes[i] - kept[i]) / problem->most[i];
    }
    memcpy(p, u, sizeof p);
    p[G_EE] = kept[0], p[G_EI] = u[COORDINATE_EI], p[G_ESE] = kept[1], p[G_ESRE] = -kept[2];
    p[A_EMG] = exp(u[A_EMG] * 2.302585092994046);
    set_gains(&problem->theory, p, point);
}

static void spectrum_with_muscle(const Theory *theory, const Point *point, const Data *data, double *power)
{
    linear_spectrum(point, &theory->recorded, data->frequency, data->drive, data->points, power);
    for (int64_t i = 0; i < data->points; i += LANES) {
        const real relative = load(data->frequency + i) * (1 / point->v[F_EMG]), ratio = relative * relative;
        store(power + i, load(power + i) + point->v[A_EMG] * ratio / ((1 + ratio) * (1 + ratio)));
    }
}

static double prior_distance(const Problem *problem, const double *u, double *whitened)
{
    double total = 0;
    for (int i = 0; i < N; i++) {
        whitened[i] = 0;
        for (int j = 0; problem->whitening && j < N; j++)
            whitened[i] += problem->whitening[i * N + j] * (u[j] - problem->centre[j]);
        total += whitened[i] * whitened[i];
    }
    return total;
}

/* The residuals are those of the bins, of the prior, and of the limits on the gains. */
static double misfit(const Problem *problem, const double *u, Point *point, double *residuals)
{
    double *const whitened = residuals + problem->data.bins, *const excess = whitened + N;
    move_to(problem, u, point, excess);
    spectrum_with_muscle(&problem->theory, point, &problem->data, problem->data.model);
    double total = mismatch(&problem->data, residuals) + prior_distance(problem, u, whitened);
    const double stiffness = 10 * sqrt(problem->data.bins ? problem->data.weight[0] : 1);
    for (int i = 0; i < DERIVED; i++)
        excess[i] *= stiffness, total += excess[i] * excess[i];
    return total;
}

static double log_prior(const Problem *problem, const double *u, Point *point, double *likelihood)
{
    double excess[DERIVED], whitened[N];
    move_to(problem, u, point, excess);
    *likelihood = 0;
    if (fabs(excess[0]) + fabs(excess[1]) + fabs(excess[2]) > 1e-12)
        return -INFINITY;
    spectrum_with_muscle(&problem->theory, point, &problem->data, problem->data.model);
    *likelihood = -mismatch(&problem->data, 0) / 2;
    /* The volume of gains for each volume of coordinates makes the prior flat in the gains. */
    return problem->whitening ? -prior_distance(problem, u, whitened) / 2
                              : 3 * log(1 - point->v[G_EI]) + 2 * log(1 - point->v[G_SRS]);
}

static int is_stable(const Problem *problem, const Point *point)
{
    return !unstable_roots(point, &problem->theory.checked, 0);
}

#include "eeg/search.h"

void fieldsim_spectra(const Theory *theory, const Data *data, const double (*gains)[N], int64_t count, double *power)
{
    for (int64_t n = 0; n < count; n++) {
        Point point;
        set_gains(theory, gains[n], &point);
        spectrum_with_muscle(theory, &point, data, power + n * data->points);
    }
}

void fieldsim_unstable_roots(const Theory *theory, const double (*gains)[N], int64_t count, int64_t *roots,
                             double *nearest)
{
    for (int64_t n = 0; n < count; n++) {
        Point point;
        set_gains(theory, gains[n], &point);
        roots[n] = unstable_roots(&point, &theory->checked, nearest ? nearest + n : 0);
    }
}
