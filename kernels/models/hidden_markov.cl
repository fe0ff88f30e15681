// The model that gpusmc.HiddenMarkov solves exactly: a finite chain z, seen through a normal for each of its values.
#define K ${context.get("states", 2)}
struct State  { int z; };
struct Params { real initial[K], transition[K][K], means[K], sds[K]; };
struct Data   { real y; };

// A loop of selections vectorises, where an index that differs between particles would not.
real pick(const real *values, int z, int pitch) {
    real chosen = 0;
    for (int k = 0; k < K; k++) chosen = k == z ? values[k * pitch] : chosen;
    return chosen;
}

void next_chances(real *chances, const Params *p, int z) {
    for (int k = 0; k < K; k++) chances[k] = pick((const real *)p->transition + k, z, K);
}

void init(State *s, const Params *p, const Data *d, Rng *rng) { s->z = categorical_rng(rng, p->initial, K); }

void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    real chances[K];
    next_chances(chances, p, s->z);
    s->z = categorical_rng(rng, chances, K);
}

real log_transition(const State *s, const State *previous, const Params *p, const Data *d) {
    real chances[K];
    next_chances(chances, p, previous->z);
    return categorical_lpmf(s->z, chances, K);
}

real log_likelihood(const State *s, const Params *p, const Data *d) { return normal_lpdf(d->y, pick(p->means, s->z, 1), pick(p->sds, s->z, 1)); }
void observe(Data *d, const State *s, const Params *p, Rng *rng) { d->y = normal_rng(rng, pick(p->means, s->z, 1), pick(p->sds, s->z, 1)); }
