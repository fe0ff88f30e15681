// A stochastic SIR epidemic in a closed population, observed through a noisy count of the infected.
#define POPULATION 763
struct State  { int susceptible, infected; };
struct Params { real contact = 1.9, recovery = 0.48, dispersion = 20; };
struct Data   { int in_bed; };

void init(State *s, const Params *p, const Data *d, Rng *rng) {
    s->infected = 1;
    s->susceptible = POPULATION - 1;
}

void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    int infections = binomial_rng(rng, s->susceptible, -expm1(-p->contact * d->dt / POPULATION * s->infected));
    int recoveries = binomial_rng(rng, s->infected, -expm1(-p->recovery * d->dt));
    s->susceptible -= infections;
    s->infected += infections - recoveries;
}

real log_likelihood(const State *s, const Params *p, const Data *d) {
    return neg_binomial_2_lpmf(d->in_bed, s->infected + 0.1, p->dispersion);
}
