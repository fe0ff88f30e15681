// A mixture of k normals with the priors of Richardson and Green (1997), the precisions' rate held fixed.
// `centre` and `width` are the middle and length of the data's range.
#define K ${k}
#define RATE ${0.02 * width * width}
struct Params { real mean[K], log_precision[K], log_share[K]; };
struct Data   { real y; };

// The log-density of log(x), for a gamma x.
real log_gamma_density(real value, real shape, real rate) { return shape * (value + log(rate)) - rate * exp(value) - lgamma(shape); }

void sample_prior(Params *p, Rng *rng) {
    for (int c = 0; c < K; c++) {
        p->log_share[c] = log(exponential_rng(rng, 1));  // normalised, these are Dirichlet
        p->log_precision[c] = log(gamma_rng(rng, 2, RATE));
        p->mean[c] = normal_rng(rng, ${centre}, ${width});
    }
}

real log_prior(const Params *p) {
    real sum = 0;
    for (int c = 0; c < K; c++)
        sum += log_gamma_density(p->log_share[c], 1, 1) + log_gamma_density(p->log_precision[c], 2, RATE)
             + normal_lpdf(p->mean[c], ${centre}, ${width});
    return sum;
}

real log_likelihood(const Params *p, const Data *d) {
    real log_total = log_sum_exp_array(p->log_share, K), density = 1e-30;
    for (int c = 0; c < K; c++)
        density += exp(p->log_share[c] - log_total + normal_lpdf(d->y, p->mean[c], exp(-p->log_precision[c] / 2)));
    return log(density);
}

// Three random-walk blocks, whose steps shorten as the likelihood takes hold.
% for block, base in [("mean", 0.12), ("log_precision", 0.25), ("log_share", 0.25)]:
real walk_${block}(Params *p, Rng *rng) {
    real sd = ${base} / sqrt(fmax(p->temperature, ${0.001 if block == "mean" else 0.1}));
    for (int c = 0; c < K; c++) p->${block}[c] += normal_rng(rng, 0, sd);
    return 0;
}
% endfor
