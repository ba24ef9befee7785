/* Fitting the corticothalamic spectrum: Levenberg-Marquardt, and adaptive Metropolis-Hastings.
 *
 * Both move in coordinates in which the posterior is far rounder than in the gains:
 * X + Y, X, the excitatory part of Y, G_ei, G_srs, alpha, beta, t0, f_EMG and log10 A_EMG. */
#include "cpu/vector.h"
#define UNROLLED _Pragma("GCC unroll 16")
#include "eeg/fit_model.h"

enum { SUM, LOOP_X, EXCITATORY, COORDINATE_EI };
#define N PARAMETERS
#define DERIVED 3

/* The arrays over bins are padded to whole vectors, with weight zero. `low` and `high` bound the
 * coordinates, and `most` the sizes of G_ee, G_ese and G_esre. The prior is flat in the gains if
 * `whitening` is null, and otherwise Gaussian in the coordinates. */
typedef struct {
    const double *frequency, *inverse_power, *root_weight, *low, *high, *most, *centre, *whitening;
    int64_t bins;
} Problem;

/* Gains beyond their limits are put back on them, and `excess` says by what share. */
static void to_parameters(const Problem *problem, const double *u, double *p, double *excess)
{
    memcpy(p, u, N * sizeof *p);
    const double cortical = 1 - u[COORDINATE_EI], both = cortical * (1 - u[G_SRS]);
    const double sizes[DERIVED] = {u[LOOP_X] * cortical, u[EXCITATORY] * both,
                                   (u[LOOP_X] + u[EXCITATORY] - u[SUM]) * both};
    double kept[DERIVED];
    for (int i = 0; i < DERIVED; i++) {
        kept[i] = fmin(fmax(sizes[i], 0), problem->most[i]);
        excess[i] = (sizes[i] - kept[i]) / problem->most[i];
    }
    p[G_EE] = kept[0], p[G_EI] = u[COORDINATE_EI], p[G_ESE] = kept[1], p[G_ESRE] = -kept[2];
    p[A_EMG] = exp(u[A_EMG] * 2.302585092994046);
}

/* The model is scaled to fit best. `residuals`, if given, has room for every bin. */
static double chi_squared(const Problem *problem, const double *p, double *residuals)
{
    real weights = splat(0), products = splat(0), squares = splat(0);
    for (int64_t i = 0; i < problem->bins; i += LANES) {
        const real root = load(problem->root_weight + i);
        const real ratio = root * power_at(p, USUAL_CORTEX, load(problem->frequency + i)) * load(problem->inverse_power + i);
        weights += root * root, products += root * ratio, squares += ratio * ratio;
        if (residuals)
            store(residuals + i, ratio);
    }
    double weight = 0, product = 0, square = 0;
    for (int i = 0; i < LANES; i++)
        weight += weights[i], product += products[i], square += squares[i];
    const double scale = problem->bins ? product / square : 0;
    for (int64_t i = 0; residuals && i < problem->bins; i++)
        residuals[i] = scale * residuals[i] - problem->root_weight[i];
    return weight - scale * product;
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

/* In place, in the lower triangle. Returns whether the matrix was positive definite. */
static int cholesky(double a[N][N])
{
    for (int j = 0; j < N; j++)
        for (int i = j; i < N; i++) {
            double sum = a[i][j];
            for (int k = 0; k < j; k++)
                sum -= a[i][k] * a[j][k];
            if (i == j && !(sum > 0))
                return 0;
            a[i][j] = i == j ? sqrt(sum) : sum / a[j][j];
        }
    return 1;
}

/* The residuals of the bins, of the prior, and of the limits on the gains; and their squares. */
static double misfit(const Problem *problem, const double *u, double *p, double *residuals)
{
    double *const excess = residuals + problem->bins + N, total = 0;
    to_parameters(problem, u, p, excess);
    chi_squared(problem, p, residuals);
    prior_distance(problem, u, residuals + problem->bins);
    for (int i = 0; i < DERIVED; i++)
        excess[i] *= 10;
    for (int64_t i = 0; i < problem->bins + N + DERIVED; i++)
        total += residuals[i] * residuals[i];
    return total;
}

/* From the stable `u` down to the nearest least misfit that is stable, which is returned. `p` gets
 * its parameters, and `curvature` the Gauss-Newton matrix. `work` holds N + 2 rows of residuals. */
double fieldsim_descend(const Problem *problem, double *u, double *p, double curvature[N][N], double *work)
{
    const int64_t count = problem->bins + N + DERIVED;
    double *const here = work + N * count, *const tried = here + count;
    double least = misfit(problem, u, p, here), damping = 1e-2;
    for (int iteration = 0, slow = 0; iteration < 200 && slow < 3; iteration++) {
        double range[N], gradient[N], moved[N], trial_p[N];
        for (int j = 0; j < N; j++) {
            range[j] = problem->high[j] - problem->low[j];
            memcpy(moved, u, sizeof moved);
            moved[j] += 1e-7 * range[j];
            misfit(problem, moved, trial_p, tried);
            gradient[j] = 0;
            for (int64_t i = 0; i < count; i++) {
                work[j * count + i] = (tried[i] - here[i]) / (1e-7 * range[j]);
                gradient[j] += work[j * count + i] * here[i];
            }
            for (int k = 0; k <= j; k++) {
                double sum = 0;
                for (int64_t i = 0; i < count; i++)
                    sum += work[j * count + i] * work[k * count + i];
                curvature[j][k] = curvature[k][j] = sum;
            }
        }
        for (;; damping *= 4) {
            if (damping > 1e7)
                return least;
            double a[N][N], step[N];
            memcpy(a, curvature, sizeof a);
            for (int j = 0; j < N; j++) {
                const int held = gradient[j] > 0 ? u[j] <= problem->low[j] : u[j] >= problem->high[j];
                a[j][j] += (held ? 1e20 : damping) / (range[j] * range[j]);
            }
            if (!cholesky(a))
                continue;
            for (int i = 0; i < N; i++) {
                step[i] = -gradient[i];
                for (int k = 0; k < i; k++)
                    step[i] -= a[i][k] * step[k];
                step[i] /= a[i][i];
            }
            for (int i = N - 1; i >= 0; i--) {
                for (int k = i + 1; k < N; k++)
                    step[i] -= a[k][i] * step[k];
                step[i] /= a[i][i];
                moved[i] = fmin(fmax(u[i] + step[i], problem->low[i]), problem->high[i]);
            }
            const double found = misfit(problem, moved, trial_p, tried);
            if (found < least && !unstable_zeros(trial_p, USUAL_CORTEX, 0)) {
                slow = least - found < 1e-4 * least + 1e-12 ? slow + 1 : 0;
                least = found, damping = fmax(damping / 5, 1e-9);
                memcpy(u, moved, sizeof moved);
                memcpy(p, trial_p, sizeof trial_p);
                memcpy(here, tried, count * sizeof *here);
                break;
            }
        }
    }
    return least;
}

/* Up to a constant, and apart from stability. */
static double log_posterior(const Problem *problem, const double *u, double *p)
{
    double excess[DERIVED], whitened[N];
    for (int i = 0; i < N; i++)
        if (!(u[i] >= problem->low[i] && u[i] <= problem->high[i]))
            return -INFINITY;
    to_parameters(problem, u, p, excess);
    if (fabs(excess[0]) + fabs(excess[1]) + fabs(excess[2]) > 1e-12)
        return -INFINITY;
    /* The volume of gains for each volume of coordinates makes the prior flat in the gains. */
    const double prior = problem->whitening ? -prior_distance(problem, u, whitened) / 2
                                            : 3 * log(1 - p[G_EI]) + 2 * log(1 - p[G_SRS]);
    return prior - chi_squared(problem, p, 0) / 2;
}

/* Haario's adaptive Metropolis, with a scale that seeks 23.4% acceptance. `chain` comes with its
 * first row, and with standard normals in the others. `covariance` is a first guess. A proposal
 * is accepted if its gain in log posterior exceeds its entry in `hurdles`; `taken` says if it was. */
void fieldsim_sample(const Problem *problem, double (*chain)[N], const double *hurdles, int64_t count,
                     const double covariance[N][N], uint8_t *taken)
{
    double p[N], mean[N], spread[N][N], root[N][N] = {0}, trial[N][N], scale = 2.38 / sqrt(N);
    double height = log_posterior(problem, chain[0], p);
    memcpy(mean, chain[0], sizeof mean);
    memcpy(spread, covariance, sizeof spread);
    for (int64_t n = 1; n < count; n++) {
        if (n % 20 == 1 && (memcpy(trial, spread, sizeof trial), cholesky(trial)))
            memcpy(root, trial, sizeof root);
        double *const u = chain[n];
        for (int i = N - 1; i >= 0; i--) {
            double step = 0;
            for (int k = 0; k <= i; k++)
                step += root[i][k] * u[k];
            u[i] = chain[n - 1][i] + scale * step;
        }
        const double found = log_posterior(problem, u, p);
        taken[n] = found > -INFINITY && found - height > hurdles[n] && !unstable_zeros(p, USUAL_CORTEX, 0);
        if (taken[n])
            height = found;
        else
            memcpy(u, chain[n - 1], sizeof mean);
        scale *= 1 + (taken[n] - 0.234) / sqrt(n + 10.0);
        /* Later samples weigh more, so the start is forgotten. The adaptation still dies away. */
        const double share = 2 / (n + 200.0);
        for (int i = 0; i < N; i++) {
            for (int k = 0; k <= i; k++)
                spread[i][k] += share * ((u[i] - mean[i]) * (u[k] - mean[k]) - spread[i][k]);
        }
        for (int i = 0; i < N; i++)
            mean[i] += share * (u[i] - mean[i]);
    }
}

void fieldsim_spectra(const double (*p)[N], int64_t count, const Cortex *cortex, const double *frequency,
                      int64_t bins, double *power)
{
    for (int64_t n = 0; n < count; n++)
        for (int64_t i = 0; i < bins; i += LANES)
            store(power + n * bins + i, power_at(p[n], *cortex, load(frequency + i)));
}

void fieldsim_unstable_zeros(const double (*p)[N], int64_t count, const Cortex *cortex, int64_t *zeros,
                             double *nearest)
{
    for (int64_t n = 0; n < count; n++)
        zeros[n] = unstable_zeros(p[n], *cortex, nearest ? nearest + n : 0);
}
