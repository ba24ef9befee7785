/* Fitting N parameters of any model, each with a prior that is flat between its limits. */
#include "cpu/vector.h"
#include "eeg/linear.h"
#include "eeg/likelihood.h"

#define EXTRA_RESIDUALS 0
/* How many of the starts are tried at each move, in search of a less active stable state. */
#define RIVALS 2

/* A coordinate is its parameter, or the logarithm of it. `coordinate_of` leads from each of the
 * model's values to the coordinate that sets it, or is -1. With `log_frequency`, the last
 * coordinate is the exponent of a power law that multiplies the density of the noise. */
typedef struct {
    Theory theory;
    Data data;
    const double *low, *high;
    const int64_t *is_logarithm, *coordinate_of;
    const double *log_frequency;
} Problem;

static void set_values(const Problem *problem, const double *u, Point *point)
{
    double parameters[N];
    for (int i = 0; i < N; i++)
        parameters[i] = problem->is_logarithm[i] ? exp(u[i]) : u[i];
    for (int j = 0; j < VALUES; j++)
        point->v[j] = problem->coordinate_of[j] < 0 ? problem->theory.values[j] : parameters[problem->coordinate_of[j]];
}

static void spectrum(const Problem *problem, const double *u, const Point *point, double *power)
{
    const Data *const data = &problem->data;
    linear_spectrum(point, &problem->theory.recorded, data->frequency, data->drive, data->points, power);
    for (int64_t i = 0; problem->log_frequency && i < data->points; i++)
        power[i] *= exp(-u[N - 1] * problem->log_frequency[i]);
}

static double misfit(const Problem *problem, const double *u, Point *point, double *residuals)
{
    set_values(problem, u, point);
    if (!settle(point))
        return INFINITY;
    spectrum(problem, u, point, problem->data.model);
    return mismatch(&problem->data, residuals);
}

static double log_prior(const Problem *problem, const double *u, Point *point, double *likelihood)
{
    double log_volume = 0;
    for (int i = 0; i < N; i++)
        log_volume += problem->is_logarithm[i] ? u[i] : 0;
    *likelihood = -misfit(problem, u, point, 0) / 2;
    return log_volume;
}

static int is_stable(const Problem *problem, const Point *point)
{
    Point rival = *point;
    return !unstable_roots(point, &problem->theory.checked, 0)
           && !lowest_stable(&problem->theory, &rival, RIVALS, point->activity);
}

#include "eeg/search.h"

/* The spectra at the least active stable equilibria, which go to `x`. They are NaN without one.
 * If `is_known`, then `x` holds the equilibria to take. */
void fieldsim_spectra(const Problem *problem, const double (*u)[N], int64_t count, double *x, int64_t is_known,
                      double *power)
{
    const Theory *const theory = &problem->theory;
    for (int64_t n = 0; n < count; n++, x += UNKNOWNS, power += problem->data.points) {
        Point point;
        set_values(problem, u[n], &point);
        memcpy(point.x, x, UNKNOWNS * sizeof *x);
        if (is_known ? settle(&point) : lowest_stable(theory, &point, theory->start_count, INFINITY)) {
            memcpy(x, point.x, UNKNOWNS * sizeof *x);
            spectrum(problem, u[n], &point, power);
        } else {
            for (int64_t i = 0; i < problem->data.points; i++)
                power[i] = NAN;
        }
    }
}
