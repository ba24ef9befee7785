/* Any model's equilibrium, linear spectrum and stability. theory/linear_code.py derives the parts
 * that depend on its equations. Frequencies lie in the vector lanes, and w is in rad/s. */
#define TURN 6.283185307179586

typedef struct {
    real re, im;
} pair;

INLINE pair on_real_axis(double a) { return (pair){splat(a), splat(0)}; }
INLINE pair minus(pair a, pair b) { return (pair){a.re - b.re, a.im - b.im}; }
INLINE pair scaled(double factor, pair a) { return (pair){factor * a.re, factor * a.im}; }
INLINE real norm(pair a) { return fmadd(a.re, a.re, a.im * a.im); }

INLINE pair times(pair a, pair b)
{
    return (pair){fmadd(a.re, b.re, -a.im * b.im), fmadd(a.re, b.im, a.im * b.re)};
}

INLINE pair inverse(pair a)
{
    const real scale = reciprocal(norm(a));
    return (pair){a.re * scale, -a.im * scale};
}

/* e^{i angle}, from the series of a quarter of the angle. The error is under 1e-10. */
INLINE pair turned(real angle)
{
    const real shift = splat(6755399441055744.0), turns = angle * (1 / TURN);
    const real x = (turns - ((turns + shift) - shift)) * (TURN / 4), square = x * x;
    real cosine = splat(1), sine = splat(1);
#pragma GCC unroll 8
    for (int n = 12; n > 0; n -= 2) {
        cosine = fmadd(square * (-1.0 / (n * (n - 1))), cosine, splat(1));
        sine = fmadd(square * (-1.0 / (n * (n + 1))), sine, splat(1));
    }
    const pair quarter = {cosine, sine * x}, half = times(quarter, quarter);
    return times(half, half);
}

/* `gain` is [mode, operator]. `weight` is [mode, input]: how much of its noise is recorded. */
typedef struct {
    const double *gain, *weight;
    int64_t count;
} Modes;

#include "site.h"

/* The spectrum sums over the `recorded` modes, and the `checked` ones must be stable. Newton's
 * method looks for equilibria from the `starts`, which come least active first. */
typedef struct {
    const double *values, *starts;
    int64_t start_count;
    Modes recorded, checked;
} Theory;

/* A model with its parameters, linearised at an equilibrium. C has no empty arrays. */
typedef struct {
    double v[VALUES], x[UNKNOWNS + 1], c[COEFFICIENTS], activity;
} Point;

/* Overwrites b with the solution of a x = b, by elimination with row exchanges. */
static void solve(double given[][UNKNOWNS + 1], double *b)
{
    double a[UNKNOWNS + 1][UNKNOWNS + 1];
    memcpy(a, given, sizeof a);
    for (int i = 0; i < UNKNOWNS; i++)
        a[i][UNKNOWNS] = b[i];
    for (int j = 0; j < UNKNOWNS; j++)
        for (int i = j + 1; i < UNKNOWNS; i++) {
            if (fabs(a[i][j]) > fabs(a[j][j]))
                for (int k = j; k <= UNKNOWNS; k++) {
                    const double held = a[i][k];
                    a[i][k] = a[j][k], a[j][k] = held;
                }
            const double factor = a[i][j] ? a[i][j] / a[j][j] : 0;
            for (int k = j; k <= UNKNOWNS; k++)
                a[i][k] -= factor * a[j][k];
        }
    for (int i = UNKNOWNS - 1; i >= 0; i--) {
        b[i] = a[i][UNKNOWNS];
        for (int k = i + 1; k < UNKNOWNS; k++)
            b[i] -= a[i][k] * b[k];
        b[i] /= a[i][i];
    }
}

static double relative_size(const double *step, const double *x)
{
    double total = 0;
    for (int i = 0; i < UNKNOWNS; i++)
        total += fabs(step[i]) / (fabs(x[i]) + 1e-2);
    return total;
}

/* Newton's method from the point's x. A step is halved until the next one would be shorter. */
static int find_root(Point *point)
{
    double *const x = point->x, here[UNKNOWNS + 1], moved[UNKNOWNS + 1], step[UNKNOWNS + 1];
    double next[UNKNOWNS + 1], slopes[UNKNOWNS + 1][UNKNOWNS + 1] = {{0}};
    balances(point->v, x, here);
    for (int iteration = 0; iteration < 40; iteration++) {
        for (int j = 0; j < UNKNOWNS; j++) {
            const double nudge = 1e-8 * (fabs(x[j]) + 1e-2);
            memcpy(moved, x, sizeof moved);
            moved[j] += nudge;
            balances(point->v, moved, next);
            for (int i = 0; i < UNKNOWNS; i++)
                slopes[i][j] = (next[i] - here[i]) / nudge;
        }
        memcpy(step, here, sizeof step);
        solve(slopes, step);
        const double size = relative_size(step, x);
        for (double share = 1;; share /= 2) {
            if (share < 1e-3)
                return 0;
            for (int i = 0; i < UNKNOWNS; i++)
                moved[i] = x[i] - share * step[i];
            balances(point->v, moved, here);
            memcpy(next, here, sizeof next);
            solve(slopes, next);
            if (size < 1e-9 || relative_size(next, x) < size)
                break;
        }
        memcpy(x, moved, sizeof moved);
        if (relative_size(next, x) < 1e-9) {
            for (int i = 0; i < UNKNOWNS; i++)
                x[i] -= next[i];
            return 1;
        }
    }
    return 0;
}

/* Whether there is an allowed equilibrium near the point's x. If so, the point is put on it. */
static int settle(Point *point)
{
    if (UNKNOWNS && !find_root(point))
        return 0;
    return linearise(point->v, point->x, point->c, &point->activity);
}

INLINE int any(bits mask)
{
    scalar_bits found = 0;
    for (int i = 0; i < LANES; i++)
        found |= mask[i];
    return found != 0;
}

/* The roots with a positive real part, summed over the modes, by the argument principle.
 *
 * `characteristic` is the determinant of the linear system over a polynomial with no such roots.
 * Its curve is followed up the imaginary axis, in steps shorter than its distance from the origin.
 * Once `tail_determinant` exceeds 0.05, the curve's logarithm stays within -log 0.05 < pi of zero,
 * so it winds no further. A root on the axis counts as one. `nearest`, if given, gets the
 * frequency at which a curve comes nearest to the origin. */
static int64_t unstable_roots(const Point *point, const Modes *modes, double *nearest)
{
    const double *const c = point->c, longest_step = 1 / LONGEST_LAG(c);
    double most[OPERATORS + 1] = {0}, end = 20, w = 1e-6, step = 0.5, least = INFINITY;
    for (int64_t i = 0; i < modes->count * OPERATORS; i++)
        most[i % (OPERATORS + !OPERATORS)] = fmax(most[i % (OPERATORS + !OPERATORS)], fabs(modes->gain[i]));
    while (!(tail_determinant(c, most, end) > 0.05))
        if ((end *= 1.3) > 1e9)
            return 1;

    real lanes;
    for (int i = 0; i < LANES; i++)
        lanes[i] = i + 1;
    pair curve[modes->count];
    double re[modes->count][LANES + 1], im[modes->count][LANES + 1];
    int64_t roots = 0;
    characteristic(c, modes, splat(w), curve);
    for (int64_t mode = 0; mode < modes->count; mode++) {
        re[mode][0] = curve[mode].re[0], im[mode][0] = curve[mode].im[0];
        if (!(fabs(re[mode][0]) > fabs(im[mode][0])))
            return 1;
        roots += re[mode][0] > 0 ? 0 : im[mode][0] < 0 ? -1 : 1;
        if (nearest && norm(curve[mode])[0] < least)
            least = norm(curve[mode])[0], *nearest = 0;
    }
    while (w < end) {
        characteristic(c, modes, w + step * lanes, curve);
        for (int64_t mode = 0; mode < modes->count; mode++)
            store(re[mode] + 1, curve[mode].re), store(im[mode] + 1, curve[mode].im);
        bits too_long = {0}, long_enough = {0}, turns = {0};
        for (int64_t mode = 0; mode < modes->count; mode++) {
            const pair from = {load(re[mode]), load(im[mode])}, to = curve[mode];
            const real length = norm(minus(to, from)), room = lowest(norm(from), norm(to));
            too_long |= ~(bits)(length < room);
            long_enough |= (bits)(3 * length > room);
            /* A true comparison is -1. */
            turns += (bits)(to.re < 0) & ((bits)(from.im < 0) - (bits)(to.im < 0));
        }
        if (any(too_long)) {
            if ((step /= 3) < 1e-12 * w)
                return 1;
            continue;
        }
        for (int i = 0; i < LANES; i++)
            roots -= 2 * turns[i];
        for (int64_t mode = 0; mode < modes->count; mode++) {
            re[mode][0] = re[mode][LANES], im[mode][0] = im[mode][LANES];
            for (int i = 0; nearest && i < LANES; i++)
                if (norm(curve[mode])[i] < least)
                    least = norm(curve[mode])[i], *nearest = (w + step * lanes[i]) / TURN;
        }
        w += step * LANES;
        step = fmin(any(long_enough) ? step : 1.7 * step, fmin(0.25 * w + 0.5, longest_step));
    }
    return roots;
}

/* The least active stable equilibrium below `ceiling` that the first `count` starts lead to. */
static int lowest_stable(const Theory *theory, Point *point, int64_t count, double ceiling)
{
    int found = 0;
    for (int64_t start = 0; start < count && start < theory->start_count; start++) {
        Point other = *point;
        memcpy(other.x, theory->starts + start * UNKNOWNS, UNKNOWNS * sizeof *other.x);
        if (settle(&other) && other.activity + 1e-7 * (1 + fabs(other.activity)) < ceiling
            && !unstable_roots(&other, &theory->checked, 0))
            *point = other, ceiling = other.activity, found = 1;
    }
    return found;
}

/* `drive` is the density of each input's noise, as [input, frequency]. Both fill whole vectors. */
static void linear_spectrum(const Point *point, const Modes *modes, const double *frequency,
                            const double *drive, int64_t count, double *restrict power)
{
    for (int64_t i = 0; i < count; i += LANES) {
        real densities[INPUTS];
        for (int input = 0; input < INPUTS; input++)
            densities[input] = load(drive + input * count + i);
        store(power + i, derived_power(point->c, modes, TURN * load(frequency + i), densities));
    }
}
