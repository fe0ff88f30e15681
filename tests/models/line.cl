// A quadratic regression with unit noise and normal priors, which is conjugate.
struct Params { real level, slope, bend; };
struct Data   { real y; };

void sample_prior(Params *p, Rng *rng) { p->level = normal_rng(rng, 0, 2); p->slope = normal_rng(rng, 0, 2); p->bend = normal_rng(rng, 0, 2); }
real log_prior(const Params *p) { return normal_lpdf(p->level, 0, 2) + normal_lpdf(p->slope, 0, 2) + normal_lpdf(p->bend, 0, 2); }
real log_likelihood(const Params *p, const Data *d) {
    real x = d->t / 4.0 - 1;
    return normal_lpdf(d->y, p->level + p->slope * x + p->bend * x * x, 1);
}

void noisy_square(real *out, const Params *p, Rng *rng) { out[0] = pow(p->level + normal_rng(rng, 0, 1), 2); }
real stroll(Params *p, Rng *rng) {
    p->level += normal_rng(rng, 0, 0.5);
    p->slope += normal_rng(rng, 0, 0.5);
    p->bend += normal_rng(rng, 0, 0.5);
    return 0;
}
