"""The parameters of state-space models: PMMH, particle Gibbs, SMC² and maximum likelihood."""
