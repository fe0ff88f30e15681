// The model that gpusmc.LinearGaussian solves exactly; its `model` and `params` fill this in.
// Each `_factor` is the lower Cholesky factor of a covariance.
#define K ${context.get("states", 1)}
#define M ${context.get("observations", 1)}
struct State  { real x[K]; };
struct Params {
    real transition[K][K], transition_factor[K][K], observation[M][K], observation_factor[M][M];
    real initial_mean[K], initial_factor[K][K];
};
struct Data   { real y[M]; };

void multiply(real *result, const real *matrix, const real *x, int rows) {
    for (int row = 0; row < ${max(context.get("states", 1), context.get("observations", 1))}; row++)
        if (row < rows) {
            result[row] = 0;
            for (int column = 0; column < K; column++) result[row] += matrix[row * K + column] * x[column];
        }
}

void init(State *s, const Params *p, const Data *d, Rng *rng) {
    multi_normal_cholesky_rng(rng, s->x, p->initial_mean, (const real *)p->initial_factor, K);
}

void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    real mean[K];
    multiply(mean, (const real *)p->transition, s->x, K);
    multi_normal_cholesky_rng(rng, s->x, mean, (const real *)p->transition_factor, K);
}

real log_transition(const State *s, const State *previous, const Params *p, const Data *d) {
    real mean[K];
    multiply(mean, (const real *)p->transition, previous->x, K);
    return multi_normal_cholesky_lpdf(s->x, mean, (const real *)p->transition_factor, K);
}

real log_likelihood(const State *s, const Params *p, const Data *d) {
    real mean[M];
    multiply(mean, (const real *)p->observation, s->x, M);
    return multi_normal_cholesky_lpdf(d->y, mean, (const real *)p->observation_factor, M);
}

void observe(Data *d, const State *s, const Params *p, Rng *rng) {
    real mean[M];
    multiply(mean, (const real *)p->observation, s->x, M);
    multi_normal_cholesky_rng(rng, d->y, mean, (const real *)p->observation_factor, M);
}
