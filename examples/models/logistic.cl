// Logistic regression with an intercept and k slopes. Its priors come from Python.
struct Params     { real intercept, slope[${k}]; };
struct Covariates { real x[${k}]; };
struct Data       { int outcome; };

real log_likelihood(const Params *p, const Data *d) {
    real odds = p->intercept;
    for (int column = 0; column < ${k}; column++) odds += d->x[column] * p->slope[column];
    return bernoulli_logit_lpmf(d->outcome, odds);
}
