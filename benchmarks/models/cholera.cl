// The model of King, Ionides, Pascual and Bouma (2008), with pypomp's names for its parameters. Time is in years.
enum { SUSCEPTIBLE, SEVERE, MILD, IMMUNE, COMPARTMENTS = IMMUNE + 3 };
struct State { real people[COMPARTMENTS]; int overdrawn; };
struct Accumulators { real dead; };
struct Params { real gamma, epsilon, rho, m, c, beta_trend, sigma, tau, alpha, delta, bs[6], omegas[6], shares[COMPARTMENTS]; };
struct Covariates { real trend, dpopdt, pop, seas[6]; };
struct Data { real deaths; };

void init(State *s, const Params *p, const Data *d, Rng *rng) {
    real total = 0;
    for (int k = 0; k < COMPARTMENTS; k++) total += p->shares[k];
    for (int k = 0; k < COMPARTMENTS; k++) s->people[k] = d->pop * p->shares[k] / total;
}

real seasonal(const real *weights, const Data *d) {
    real sum;
    matrix_multiply(&sum, weights, d->seas, 1, 6, 1);
    return sum;
}

void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    real *x = s->people, rate[COMPARTMENTS], waning = 3 * p->epsilon;
    real transmission = normal_rng(rng, exp(p->beta_trend * d->trend + seasonal(p->bs, d)), p->sigma / sqrt(d->dt));
    real infection = x[SUSCEPTIBLE] * (exp(seasonal(p->omegas, d)) + transmission * pow(x[SEVERE] / d->pop, p->alpha));
    rate[SUSCEPTIBLE] = d->dpopdt + p->delta * d->pop - infection + waning * x[COMPARTMENTS - 1] + p->rho * x[MILD];
    rate[SEVERE] = p->c * infection - (p->m + p->gamma) * x[SEVERE];
    rate[MILD] = (1 - p->c) * infection - p->rho * x[MILD];
    for (int k = IMMUNE; k < COMPARTMENTS; k++) rate[k] = (k == IMMUNE ? p->gamma * x[SEVERE] : waning * x[k - 1]) - waning * x[k];
    s->dead += p->m * x[SEVERE] * d->dt;
    for (int k = 0; k < COMPARTMENTS; k++) {
        x[k] += (rate[k] - p->delta * x[k]) * d->dt;
        s->overdrawn |= x[k] < 0;
        x[k] = max(x[k], 0);
    }
}

real log_likelihood(const State *s, const Params *p, const Data *d) {
    real density = normal_lpdf(d->deaths, s->dead, p->tau * s->dead + 1e-18);
    return log_sum_exp(log(1e-18), s->overdrawn || isnan(density) ? -INFINITY : density);
}
