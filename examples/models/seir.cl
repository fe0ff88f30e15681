// An outbreak in a town, seen through weekly reports of some of its cases. Time is in days.
#define POPULATION 200000
struct State { int susceptible, exposed, infectious; };
struct Accumulators { int onsets; };
struct Params {
    real<lower=0> reproduction = 1.6, latent_days = 3, infectious_days = 4, dispersion = 30;
    real<lower=0, upper=1> reported = 0.3;
    real<lower=0> first_cases = 20;
};
struct Data { int reports; };

void init(State *s, const Params *p, const Data *d, Rng *rng) {
    s->infectious = poisson_rng(rng, p->first_cases);
    s->susceptible = POPULATION - s->infectious;
}

int leaving(int people, real rate, const Data *d, Rng *rng) { return binomial_rng(rng, people, -expm1(-rate * d->dt)); }

void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    int infections = leaving(s->susceptible, p->reproduction / p->infectious_days * s->infectious / POPULATION, d, rng);
    int onsets = leaving(s->exposed, 1 / p->latent_days, d, rng);
    s->infectious += onsets - leaving(s->infectious, 1 / p->infectious_days, d, rng);
    s->exposed += infections - onsets;
    s->susceptible -= infections;
    s->onsets += onsets;
}

real expected(const State *s, const Params *p) { return p->reported * s->onsets + 0.1; }
real log_likelihood(const State *s, const Params *p, const Data *d) { return neg_binomial_2_lpmf(d->reports, expected(s, p), p->dispersion); }
void observe(Data *d, const State *s, const Params *p, Rng *rng) { d->reports = neg_binomial_2_rng(rng, expected(s, p), p->dispersion); }
