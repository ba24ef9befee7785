/* The corticothalamic model in gains: its spectrum in closed form, and its stability. Frequencies
 * lie in the vector lanes. With e^{-iwt}, L = 1 / ((1 - iw/alpha)(1 - iw/beta)), and
 *
 *   T = L^2 e^{iw t0/2} / ((1 - L G_ei)(U W - V)),   U = 1 - L^2 G_srs,
 *   W = k^2 r_e^2 + (1 - iw/gamma_e)^2,
 *   V = (L G_ee U + (L^2 G_ese + L^3 G_esre) e^{iw t0}) / (1 - L G_ei). */

enum { G_EE, G_EI, G_ESE, G_ESRE, G_SRS, ALPHA, BETA, T0, F_EMG, A_EMG, PARAMETERS };

/* What a fit holds fixed. */
typedef struct {
    double gamma_e, r_e;
} Cortex;
static const Cortex USUAL_CORTEX = {116.0, 0.086};

#define TURN 6.283185307179586
#define K_STEP (TURN / 0.5)
#define K0 10.0
#define NOISE_POWER 1e-10

/* The modes with up to four cycles along each side: m^2 + n^2, and how many have it. */
#define MODES 15
static const double SQUARED_CYCLES[MODES] = {0, 1, 2, 4, 5, 8, 9, 10, 13, 16, 17, 18, 20, 25, 32};
static const double ALIKE[MODES] = {1, 4, 4, 4, 8, 4, 4, 8, 8, 4, 8, 4, 8, 8, 4};
#define CURVATURE(mode) (SQUARED_CYCLES[mode] * K_STEP * K_STEP * cortex.r_e * cortex.r_e)

typedef struct {
    real re, im;
} pair;

INLINE pair times(pair a, pair b) { return (pair){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
INLINE pair affine(double offset, double factor, pair a) { return (pair){offset + factor * a.re, factor * a.im}; }
INLINE real norm(pair a) { return fmadd(a.re, a.re, a.im * a.im); }

INLINE pair inverse(pair a)
{
    const real scale = reciprocal(norm(a));
    return (pair){a.re * scale, -a.im * scale};
}

/* e^{2 pi i turns}, from the series of a quarter of the angle. The error is under 1e-10. */
INLINE pair turned(real turns)
{
    const real shift = splat(6755399441055744.0);
    const real x = (turns - ((turns + shift) - shift)) * (TURN / 4), square = x * x;
    real cosine = splat(1), sine = splat(1);
    UNROLLED
    for (int n = 12; n > 0; n -= 2) {
        cosine = fmadd(square * (-1.0 / (n * (n - 1))), cosine, splat(1));
        sine = fmadd(square * (-1.0 / (n * (n + 1))), sine, splat(1));
    }
    const pair quarter = {cosine, sine * x}, half = times(quarter, quarter);
    return times(half, half);
}

/* `wave` is W at k = 0, and `gain` is |L^2 / (1 - L G_ei)|^2. */
typedef struct {
    pair u, v, wave;
    real gain;
} Loops;

INLINE Loops loops(const double *p, Cortex cortex, real frequency)
{
    const real w = frequency * TURN, slowness = w * (1 / cortex.gamma_e);
    const pair l = inverse((pair){1 - w * w * (1 / (p[ALPHA] * p[BETA])), w * -(1 / p[ALPHA] + 1 / p[BETA])});
    const pair l2 = times(l, l), u = affine(1, -p[G_SRS], l2);
    const pair thalamus = times(times(l, affine(p[G_ESE], p[G_ESRE], l)), turned(frequency * p[T0]));
    const pair within = times(l, inverse(affine(1, -p[G_EI], l)));
    const pair v = times(within, (pair){p[G_EE] * u.re + thalamus.re, p[G_EE] * u.im + thalamus.im});
    return (Loops){u, v, {1 - slowness * slowness, -2 * slowness}, norm(within) * norm(l)};
}

INLINE real power_at(const double *p, Cortex cortex, real frequency)
{
    const Loops at = loops(p, cortex, frequency);
    const pair uniform = times(at.u, at.wave);
    /* The modes share one division. */
    real top = splat(0), bottom = splat(1);
    UNROLLED
    for (int mode = 0; mode < MODES; mode++) {
        const double weight = ALIKE[mode] * __builtin_exp(-SQUARED_CYCLES[mode] * K_STEP * K_STEP / (K0 * K0));
        const real size = norm((pair){fmadd(splat(CURVATURE(mode)), at.u.re, uniform.re - at.v.re),
                                      fmadd(splat(CURVATURE(mode)), at.u.im, uniform.im - at.v.im)});
        top = fmadd(top, size, weight * bottom);
        bottom *= size;
    }
    const real ratio = frequency * frequency * (1 / (p[F_EMG] * p[F_EMG]));
    return NOISE_POWER * K_STEP * K_STEP * at.gain * top / bottom + p[A_EMG] * ratio / ((1 + ratio) * (1 + ratio));
}

/* Beyond such a frequency U - V/W stays in the right half plane, for every mode. */
static int is_settled(const double *p, Cortex cortex, double frequency)
{
    const double w = TURN * frequency, a = p[ALPHA], b = p[BETA];
    const double l = 1 / sqrt((1 + w * w / (a * a)) * (1 + w * w / (b * b)));
    const double thalamic = l * l * fabs(p[G_SRS]);
    const double least = fmin(1, 0.85 * (a + b) / sqrt(a * b * (1 - p[G_EI])));
    const double v = l * fabs(p[G_EE]) * (1 + thalamic) + l * l * (fabs(p[G_ESE]) + l * fabs(p[G_ESRE]));
    return thalamic + v / (least * 2 * w / cortex.gamma_e) < 1;
}

/* The zeros of U - V/W with Im w > 0, summed over the modes: twice the times that its curve winds
 * round the origin as w rises, and one if it starts on the left. `nearest`, if given, gets the
 * frequency at which a curve crosses the real axis nearest to the origin. G_ei must be <= 0. */
static int64_t unstable_zeros(const double *p, Cortex cortex, double *nearest)
{
    const double spacing = 0.125;
    real lanes;
    for (int i = 0; i < LANES; i++)
        lanes[i] = i * spacing;
    int64_t zeros = 0;
    double least = INFINITY;
    /* Each vector begins with the last frequency of the one before. */
    for (double first = 1e-9; first < 2000 && !is_settled(p, cortex, first); first += (LANES - 1) * spacing) {
        const Loops at = loops(p, cortex, first + lanes);
        for (int mode = 0; mode < MODES; mode++) {
            const pair wave = {at.wave.re + CURVATURE(mode), at.wave.im};
            const pair v = times(at.v, (pair){wave.re, -wave.im});
            const real size = norm(wave), re = at.u.re * size - v.re, im = at.u.im * size - v.im;
            if (first < spacing / 2) {
                zeros += re[0] >= 0 ? 0 : im[0] < 0 ? 1 : -1;
                if (nearest && fabs(re[0] / size[0]) < least)
                    least = fabs(re[0] / size[0]), *nearest = 0;
            }
            int on_the_left = nearest != 0;
            for (int i = 0; i < LANES; i++)
                on_the_left |= re[i] < 0;
            for (int i = 0; on_the_left && i < LANES - 1; i++) {
                if ((im[i] < 0) == (im[i + 1] < 0))
                    continue;
                const double share = im[i] / (im[i] - im[i + 1]);
                const double crossing = (re[i] + share * (re[i + 1] - re[i])) / size[i];
                zeros += crossing >= 0 ? 0 : im[i] < 0 ? -2 : 2;
                if (nearest && fabs(crossing) < least)
                    least = fabs(crossing), *nearest = first + (i + share) * spacing;
            }
        }
    }
    return zeros;
}
