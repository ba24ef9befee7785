/* How far a model's spectrum is from a measured one, when it is scaled to fit best. */

/* The model is worked out at `points` frequencies, into `model`. If there are `taps`, each bin
 * expects the sum of that many `shares` of its `sources` among them; otherwise the points are the
 * bins. Arrays are padded to whole vectors, with `weight` zero. `ratio` is room for the bins. */
typedef struct {
    const double *frequency, *drive;
    int64_t points;
    const int64_t *sources;
    const double *shares;
    int64_t taps;
    const double *power, *weight;
    int64_t bins, is_whittle;
    double *model, *ratio;
} Data;

INLINE double sum_of(real values)
{
    double total = 0;
    for (int i = 0; i < LANES; i++)
        total += values[i];
    return total;
}

/* The weighted squares of the relative errors. */
static double chi_squared(const Data *data, double *residuals)
{
    real weights = splat(0), products = splat(0), squares = splat(0);
    for (int64_t i = 0; i < data->bins; i += LANES) {
        const real weight = load(data->weight + i), ratio = load(data->ratio + i);
        weights += weight, products += weight * ratio, squares += weight * ratio * ratio;
    }
    const double scale = sum_of(products) / sum_of(squares);
    for (int64_t i = 0; residuals && i < data->bins; i += LANES)
        store(residuals + i, square_root(load(data->weight + i)) * (scale * load(data->ratio + i) - 1));
    return sum_of(weights) - scale * sum_of(products);
}

/* Twice Whittle's log likelihood, below that of a perfect fit. Each bin's weight is the number of
 * independent periodograms that it is worth, and all have the same. */
static double deviance(const Data *data, double *residuals)
{
    real weights = splat(0), inverses = splat(0), product = splat(1);
    for (int64_t i = 0; i < data->bins; i += LANES)
        weights += load(data->weight + i), inverses += load(data->weight + i) / load(data->ratio + i);
    const double scale = sum_of(inverses) / sum_of(weights);
    double total = 0;
    for (int64_t i = 0; i < data->bins; i += LANES) {
        /* A logarithm of a product is far cheaper than a sum of logarithms. */
        product *= if_less(splat(0), load(data->weight + i), scale * load(data->ratio + i), splat(1));
        if (i / LANES % 16 == 15 || i + LANES == data->bins)
            total += sum_of(logarithm(product)), product = splat(1);
    }
    for (int64_t i = 0; residuals && i < data->bins; i++) {
        const double excess = 1 / (scale * data->ratio[i]) - 1;
        residuals[i] = copysign(sqrt(2 * data->weight[i] * fabs(excess - log1p(excess))), excess);
    }
    return 2 * data->weight[0] * total;
}

/* Of the spectrum in `model`. `residuals`, if given, gets terms whose squares sum to the result. */
static double mismatch(const Data *data, double *residuals)
{
    if (!data->bins)
        return 0;
    for (int64_t bin = 0; data->taps && bin < data->bins; bin++) {
        double expected = 0;
        for (int64_t i = bin * data->taps; i < (bin + 1) * data->taps; i++)
            expected += data->shares[i] * data->model[data->sources[i]];
        data->ratio[bin] = expected;
    }
    const double *const expected = data->taps ? data->ratio : data->model;
    for (int64_t i = 0; i < data->bins; i += LANES)
        store(data->ratio + i, load(expected + i) / load(data->power + i));
    const double found = data->is_whittle ? deviance(data, residuals) : chi_squared(data, residuals);
    return isfinite(found) ? found : INFINITY;
}
