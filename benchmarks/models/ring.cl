// Forty sites in a ring, each pulled towards its neighbours. It is linear and Gaussian, so its likelihood is known.
struct State  { real x[40]; };
struct Data   { real y[40]; };

void init(State *s, const Params *p, const Data *d, Rng *rng) { for (int u = 0; u < 40; u++) s->x[u] = normal_rng(rng, 0, 1); }
void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    State old = *s;
    for (int u = 0; u < 40; u++) s->x[u] = normal_rng(rng, 0.5 * old.x[u] + 0.2 * (old.x[(u + 1) % 40] + old.x[(u + 39) % 40]), 1);
}
real log_likelihood_unit(const State *s, const Params *p, const Data *d, int unit) { return normal_lpdf(d->y[unit], s->x[unit], 1); }
real log_likelihood(const State *s, const Params *p, const Data *d) {
    real sum = 0;
    for (int u = 0; u < 40; u++) sum += log_likelihood_unit(s, p, d, u);
    return sum;
}
void observe(Data *d, const State *s, const Params *p, Rng *rng) { for (int u = 0; u < 40; u++) d->y[u] = normal_rng(rng, s->x[u], 1); }
