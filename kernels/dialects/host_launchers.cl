## The host's stand-in for a launch: `arguments` holds one 8-byte slot each.
% for name, arguments in signatures.items():
void launch_${name}(const u64 *arguments, int teams, int threads) {
% for place, argument in enumerate(arguments):
    ${argument.declared} argument_${place};
    __builtin_memcpy(&argument_${place}, arguments + ${place}, sizeof argument_${place});
% endfor
    #pragma omp parallel for schedule(guided) if (teams > 1) num_threads(threads)
    for (int team = 0; team < teams; team++) {
        team_index = team;
        ${name}(${", ".join(f"argument_{place}" for place in range(len(arguments)))});
    }
}
% endfor
