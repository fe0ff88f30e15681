// Stochastic volatility for k series. Each log-variance is a stationary AR(1) process, and the standardised returns
// have the correlation whose lower Cholesky factor is `factor`.
<%
    size = context.get("k", 2)
    each = lambda value: "{" + ", ".join([str(value)] * size) + "}"
    identity = ", ".join(str(int(row == column)) for row in range(size) for column in range(size))
%>
#define K ${size}
struct State  { real x[K]; };
struct Params { real mu[K] = ${each(-1)}, rho[K] = ${each(0.95)}, sigma[K] = ${each(0.2)}, factor[K][K] = {${identity}}; };
struct Data   { real y[K]; };

void init(State *s, const Params *p, const Data *d, Rng *rng) {
    for (int j = 0; j < K; j++) s->x[j] = normal_rng(rng, p->mu[j], p->sigma[j] / sqrt(1 - p->rho[j] * p->rho[j]));
}

void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    for (int j = 0; j < K; j++) s->x[j] = normal_rng(rng, p->mu[j] + p->rho[j] * (s->x[j] - p->mu[j]), p->sigma[j]);
}

real log_transition(const State *s, const State *previous, const Params *p, const Data *d) {
    real sum = 0;
    for (int j = 0; j < K; j++) sum += normal_lpdf(s->x[j], p->mu[j] + p->rho[j] * (previous->x[j] - p->mu[j]), p->sigma[j]);
    return sum;
}

real log_likelihood(const State *s, const Params *p, const Data *d) {
    real standard[K], zero[K] = {0}, log_scale = 0;
    for (int j = 0; j < K; j++) {
        standard[j] = d->y[j] * exp(-s->x[j] / 2);
        log_scale += s->x[j] / 2;
    }
    return multi_normal_cholesky_lpdf(standard, zero, (const real *)p->factor, K) - log_scale;
}

void observe(Data *d, const State *s, const Params *p, Rng *rng) {
    real zero[K] = {0};
    multi_normal_cholesky_rng(rng, d->y, zero, (const real *)p->factor, K);
    for (int j = 0; j < K; j++) d->y[j] *= exp(s->x[j] / 2);
}
