// Linear regression with the conjugate prior. The noise sets the slopes' spread, so tempering passes through a funnel.
struct Params     { real<lower=0> variance; real slopes[${k}]; };
struct Covariates { real x[${k}]; };
struct Data       { real y; };

void sample_prior(Params *p, Rng *rng) {
    p->variance = inv_gamma_rng(rng, 2, 2);
    for (int j = 0; j < ${k}; j++) p->slopes[j] = normal_rng(rng, 0, ${spread} * sqrt(p->variance));
}

real log_prior(const Params *p) {
    real sum = inv_gamma_lpdf(p->variance, 2, 2);
    for (int j = 0; j < ${k}; j++) sum += normal_lpdf(p->slopes[j], 0, ${spread} * sqrt(p->variance));
    return sum;
}

real expected(const Params *p, const Data *d) {
    real sum = 0;
    for (int j = 0; j < ${k}; j++) sum += p->slopes[j] * d->x[j];
    return sum;
}

real log_likelihood(const Params *p, const Data *d) { return normal_lpdf(d->y, expected(p, d), sqrt(p->variance)); }
void observe(Data *d, const Params *p, Rng *rng) { d->y = normal_rng(rng, expected(p, d), sqrt(p->variance)); }
