// The SEIR model of He, Ionides and King (2010), with pypomp's names for its parameters. Time is in years, and is read at
// a sub-step's start.
struct State { int susceptible, exposed, infectious; };
struct Accumulators { int removed; };
struct Params { real R0, sigma, gamma, iota, rho, sigmaSE, psi, cohort, amplitude, S_0, E_0, I_0, R_0; };
struct Covariates { real pop, birthrate; };
struct Data { int cases; };

#define MORTALITY 0.02
#define SHARE_IN_TERM 0.7589
const real terms[4][2] = {{7, 100}, {115, 199}, {252, 300}, {308, 356}};

void init(State *s, const Params *p, const Data *d, Rng *rng) {
    real scale = d->pop / (p->S_0 + p->E_0 + p->I_0 + p->R_0);
    s->susceptible = rint(scale * p->S_0);
    s->exposed = rint(scale * p->E_0);
    s->infectious = rint(scale * p->I_0);
}

// Takes the dead and those who move on out of a compartment, and returns the latter.
int drain(int *compartment, real rate, real dt, Rng *rng) {
    real rates[2] = {rate, MORTALITY};
    int leaving[2];
    euler_multinomial_rng(rng, leaving, *compartment, rates, dt, 2);
    *compartment -= leaving[0] + leaving[1];
    return leaving[0];
}

void transition(State *s, const Params *p, const Data *d, Rng *rng) {
    real season = d->time - floor(d->time), contact = 1 - p->amplitude, variance = p->sigmaSE * p->sigmaSE;
    for (int k = 0; k < 4; k++)
        if (365.25 * season >= terms[k][0] && 365.25 * season <= terms[k][1]) contact += p->amplitude / SHARE_IN_TERM;
    contact *= -p->R0 * expm1(-(p->gamma + MORTALITY) * d->dt) / d->dt;
    real force = contact * (s->infectious + p->iota) / d->pop * gamma_rng(rng, d->dt / variance, d->dt / variance);
    bool school_starts = fabs(season - 251.0 / 365) < d->dt / 2;
    int infected = drain(&s->susceptible, force, d->dt, rng), onset = drain(&s->exposed, p->sigma, d->dt, rng);
    s->removed += drain(&s->infectious, p->gamma, d->dt, rng);
    s->susceptible += poisson_rng(rng, d->birthrate * (school_starts * p->cohort + (1 - p->cohort) * d->dt));
    s->exposed += infected;
    s->infectious += onset;
}

real log_likelihood(const State *s, const Params *p, const Data *d) {
    real expected = p->rho * s->removed, sd = sqrt(expected * (1 - p->rho) + pow(p->psi * expected, 2)) + 1e-18;
    return log(normal_cdf(d->cases + 0.5, expected, sd) - (d->cases ? normal_cdf(d->cases - 0.5, expected, sd) : 0) + 1e-18);
}
