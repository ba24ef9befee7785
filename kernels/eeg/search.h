/* Levenberg-Marquardt and adaptive Metropolis-Hastings over N coordinates u, among stable states.
 *
 * The including file defines a Problem with `data`, and with the limits `low` and `high`, and:
 *   misfit         the sum of the squares of data.bins + EXTRA_RESIDUALS residuals
 *   log_prior      up to a constant, and apart from stability; it gives the log likelihood too
 *   is_stable
 * The first two move a Point from its old equilibrium to the one at u. */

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

static double dot(const double *a, const double *b, int64_t count)
{
    real sums = splat(0);
    int64_t i = 0;
    for (; i + LANES <= count; i += LANES)
        sums = fmadd(load(a + i), load(b + i), sums);
    double sum = sum_of(sums);
    for (; i < count; i++)
        sum += a[i] * b[i];
    return sum;
}

/* From the stable `u`, with the equilibrium `x`, down to the nearest least misfit that is stable,
 * which is returned. `curvature` gets the Gauss-Newton matrix. `work` holds N + 2 rows of residuals. */
double fieldsim_descend(const Problem *problem, double *u, double *x, double curvature[N][N], double *work)
{
    const int64_t count = problem->data.bins + EXTRA_RESIDUALS;
    double *const here = work + N * count, *const tried = here + count;
    Point point, trial;
    memcpy(point.x, x, UNKNOWNS * sizeof *x);
    double least = misfit(problem, u, &point, here), damping = 1e-2;
    for (int iteration = 0, slow = 0; iteration < 30 * N && slow < 3 && least < INFINITY; iteration++) {
        double range[N], gradient[N], moved[N];
        for (int j = 0; j < N; j++) {
            range[j] = problem->high[j] - problem->low[j];
            const double nudge = (u[j] < problem->high[j] ? 1e-7 : -1e-7) * range[j];
            memcpy(moved, u, sizeof moved);
            moved[j] += nudge, trial = point;
            const int exists = misfit(problem, moved, &trial, tried) < INFINITY;
            for (int64_t i = 0; i < count; i++)
                work[j * count + i] = exists ? (tried[i] - here[i]) / nudge : 0;
            gradient[j] = dot(work + j * count, here, count);
            for (int k = 0; k <= j; k++)
                curvature[j][k] = curvature[k][j] = dot(work + j * count, work + k * count, count);
        }
        for (;; damping *= 4) {
            if (damping > 1e10)
                return least;
            double a[N][N], move[N];
            memcpy(a, curvature, sizeof a);
            for (int j = 0; j < N; j++) {
                const int held = gradient[j] > 0 ? u[j] <= problem->low[j] : u[j] >= problem->high[j];
                a[j][j] += (held ? 1e20 : damping) / (range[j] * range[j]);
            }
            if (!cholesky(a))
                continue;
            for (int i = 0; i < N; i++)
                move[i] = (-gradient[i] - dot(a[i], move, i)) / a[i][i];
            for (int i = N - 1; i >= 0; i--) {
                for (int k = i + 1; k < N; k++)
                    move[i] -= a[k][i] * move[k];
                move[i] /= a[i][i];
                moved[i] = fmin(fmax(u[i] + move[i], problem->low[i]), problem->high[i]);
            }
            trial = point;
            const double found = misfit(problem, moved, &trial, tried);
            if (found < least && is_stable(problem, &trial)) {
                slow = least - found < 1e-4 * least + 1e-12 ? slow + 1 : 0;
                least = found, damping = fmax(damping / 5, 1e-9), point = trial;
                memcpy(u, moved, sizeof moved);
                memcpy(x, point.x, UNKNOWNS * sizeof *x);
                memcpy(here, tried, count * sizeof *here);
                break;
            }
        }
    }
    return least;
}

/* Where a chain stands, and what it has learnt. `spread` is a covariance's lower triangle. The
 * chain's likelihood is raised to the power `coldness`. */
typedef struct {
    double steps, taken, scale, coldness, u[N], mean[N], spread[N][N], x[UNKNOWNS + 1];
} Chain;

typedef struct {
    double u[N], prior, likelihood;
    Point point;
} Place;

static int is_within_limits(const Problem *problem, const double *u)
{
    for (int i = 0; i < N; i++)
        if (!(u[i] >= problem->low[i] && u[i] <= problem->high[i]))
            return 0;
    return 1;
}

/* One step of Haario's adaptive Metropolis, with a scale that seeks 23.4% acceptance. A proposal is
 * accepted if its gain in log posterior exceeds `hurdle`. `root` is that of a recent covariance. */
static void step(const Problem *problem, Chain *chain, Place *here, double root[N][N], const double *normals,
                 double hurdle)
{
    Place trial = *here;
    for (int i = 0; i < N; i++)
        trial.u[i] += chain->scale * dot(root[i], normals, i + 1);
    int taken = is_within_limits(problem, trial.u);
    if (taken) {
        trial.prior = log_prior(problem, trial.u, &trial.point, &trial.likelihood);
        const double gain = trial.prior - here->prior + chain->coldness * (trial.likelihood - here->likelihood);
        taken = gain > hurdle && is_stable(problem, &trial.point);
    }
    if (taken)
        *here = trial;
    chain->steps += 1, chain->taken += taken;
    chain->scale *= 1 + (taken - 0.234) / sqrt(chain->steps + 10);
    /* Later samples weigh more, so the start is forgotten. The adaptation still dies away. */
    const double share = 2 / (chain->steps + 2 * N * N);
    double away[N];
    for (int i = 0; i < N; i++)
        away[i] = here->u[i] - chain->mean[i], chain->mean[i] += share * away[i];
    for (int i = 0; i < N; i++)
        for (int k = 0; k <= i; k++)
            chain->spread[i][k] += share * (away[i] * away[k] - chain->spread[i][k]);
}

/* `count` more steps of a ladder of ever hotter chains, whose neighbours trade places. The hot
 * ones cross between the modes of a posterior. Every `thinning`th state of the first goes to `kept`.
 * For each step and rung there are N `normals`, and two `hurdles`, which are logs of uniforms. */
void fieldsim_sample(const Problem *problem, Chain *chains, int64_t rungs, const double (*normals)[N],
                     const double (*hurdles)[2], int64_t count, int64_t thinning, double (*kept)[N])
{
    double roots[rungs][N][N], attempt[N][N];
    Place places[rungs];
    memset(roots, 0, sizeof roots);
    for (int64_t r = 0; r < rungs; r++) {
        memcpy(places[r].u, chains[r].u, sizeof places[r].u);
        memcpy(places[r].point.x, chains[r].x, sizeof chains[r].x);
        places[r].prior = log_prior(problem, places[r].u, &places[r].point, &places[r].likelihood);
    }
    for (int64_t n = 0; n < count; n++, normals += rungs, hurdles += rungs) {
        for (int64_t r = 0; r < rungs; r++) {
            if (n % (2 * N) == 0 && (memcpy(attempt, chains[r].spread, sizeof attempt), cholesky(attempt)))
                memcpy(roots[r], attempt, sizeof attempt);
            step(problem, chains + r, places + r, roots[r], normals[r], hurdles[r][0]);
        }
        for (int64_t r = n / 4 % 2; n % 4 == 0 && r + 1 < rungs; r += 2) {
            const double colder = chains[r].coldness - chains[r + 1].coldness;
            if (colder * (places[r + 1].likelihood - places[r].likelihood) > hurdles[r][1]) {
                const Place held = places[r];
                places[r] = places[r + 1], places[r + 1] = held;
            }
        }
        if ((n + 1) % thinning == 0)
            memcpy(kept[n / thinning], places[0].u, sizeof places[0].u);
    }
    for (int64_t r = 0; r < rungs; r++) {
        memcpy(chains[r].u, places[r].u, sizeof places[r].u);
        memcpy(chains[r].x, places[r].point.x, UNKNOWNS * sizeof *chains[r].x);
    }
}
