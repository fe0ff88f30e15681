// Variable selection in linear regression under Zellner's g-prior, with the coefficients and noise integrated out.
// The table `products` holds the cross-products of the centred predictors and, last, the response.
<% size = len(tables["products"]) - 1 %>
#define K ${size}
struct Params { int included[K]; };

void sample_prior(Params *p, Rng *rng) {
    for (int j = 0; j < K; j++) p->included[j] = bernoulli_rng(rng, 0.5);
}

real log_prior(const Params *p) {
    real sum = 0;
    for (int j = 0; j < K; j++) sum += bernoulli_lpmf(p->included[j], 0.5);
    return sum;
}

real log_likelihood(const Params *p, const Data *d) {
    // Gaussian elimination on the included predictors leaves the residual sum of squares in the corner.
    real left[(K + 1) * (K + 1)], count = 0, g = ${rows};
    for (int k = 0; k < (K + 1) * (K + 1); k++) left[k] = p->products[k];
    for (int j = 0; j < K; j++) {
        if (!p->included[j]) continue;
        count += 1;
        for (int a = j + 1; a <= K; a++)
            for (int b = j + 1; b <= a; b++) left[a * (K + 1) + b] -= left[a * (K + 1) + j] * left[b * (K + 1) + j] / left[j * (K + 2)];
    }
    real unexplained = left[K * (K + 2)] / p->products[K * (K + 2)];
    return 0.5 * ((${rows} - 1 - count) * log1p(g) - (${rows} - 1) * log1p(g * unexplained));
}
