## Priors given from Python, as a model file would have them.
void sample_prior(Params *p, Rng *rng) {
% for word, prior, arguments in terms:
    p->${word} = ${prior.family}_rng(rng, ${arguments});
% endfor
}

real log_prior(const Params *p) {
    real total = 0;
% for word, prior, arguments in terms:
    total += ${prior.family}_${prior._suffix}(p->${word}, ${arguments});
% endfor
    return total;
}
