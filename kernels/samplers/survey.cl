## Where the particles are, and how far the moves have carried them. A particle's features are its coordinates and then its
## log-likelihood, each less an anchor that is the sum of two reals. `marks` has two sets of planes for them.
<%namespace name="points" file="/samplers/points.cl"/>
<%! from gpusmc.samplers.moves.survey import Change, Looking, Spread %>
${enumeration(Looking)}
${enumeration(Change, "CHANGE_")}

KERNEL void look(${points.attr.CLOUD}, ${points.attr.WORK}, GLOBAL real *marks, GLOBAL const real *anchors, GLOBAL real *changes, int looking) {
${points.begin()}\
    GLOBAL real *point = work + (size_t)TEAM * work_planes * PITCH;
    load_point(point, particles, stride, count);
    for (int j = 0; j <= MOVING; j++) {
        GLOBAL real *origin = PLANE(marks, j) + start, *previous = PLANE(origin, MOVING + 1);
        GLOBAL const real *words = AT(point, j < MOVING ? moving_planes[j] : LIKELIHOOD);
        bool integer = j < MOVING && moving_integers[j];
        real high = anchors[3 * j], low = anchors[3 * j + 1], unit = anchors[3 * j + 2];
        EACH(i, PADDED(count)) team.value[i] = word_less(words[i], integer, high, low) + (j < MOVING ? 0 : AT(point, LIKELIHOOD_LOST)[i]);
        if (looking == LOCATING) {
            EACH(i, PADDED(count)) origin[i] = team.value[i];
            if (j == MOVING) EACH(i, PADDED(count)) previous[i] = AT(point, EDGES)[i] > 0 ? -INFINITY : AT(point, VOLUME)[i];
            continue;
        }
        // Squashed, so that a few particles far out do not speak for all.
        VECTORISED EACH(i, PADDED(count)) {
            real gap = team.value[i] * unit;
            team.value[i] = (i < count) & isfinite(gap) ? gap / (1 + fabs(gap) / 4) : 0;
        }
        if (looking == MARKING) EACH(i, PADDED(count)) origin[i] = previous[i] = team.value[i];
        real sum = 0, squares = 0, since_origin = 0, since_previous = 0;
        SUMMING(sum, squares, since_origin, since_previous) EACH(i, PADDED(count)) {
            real value = team.value[i];
            sum += value;
            squares += value * value;
            since_origin += (value - origin[i]) * (value - origin[i]);
            since_previous += (value - previous[i]) * (value - previous[i]);
        }
        EACH(i, PADDED(count)) previous[i] = team.value[i];
        GLOBAL real *change = changes + ((size_t)(first_team + TEAM) * (MOVING + 1) + j) * ${len(Change)};
% for entry in Change:
        ${entry.name.lower()} = team_sum(&team, ${entry.name.lower()});
        if (LANE == 0) change[CHANGE_${entry.name}] = ${entry.name.lower()};
% endfor
    }
}

// A team sums one tile's particles on one side of `split`: w and w^2; for each of `size` planes, where its x is finite,
// the entries of Spread; and the lower triangle of w x y about those centres, which uses the planes up. A `side` of 1 or -1
// counts only the particles whose plane `pivot` is above zero, or only the others.
KERNEL void weighted_sums(GLOBAL real *sums, GLOBAL real *marks, GLOBAL const real *log_weights, real log_mean,
                          int first_plane, int size, int pivot, int side, int split, int n, int stride) {
    DECLARE_SHARED Team team;
    bool early = TEAM < tiles_of(split);
    int tile = early ? TEAM : split / TILE + TEAM - tiles_of(split), start = GREATEST(early ? 0 : split, tile * TILE);
    int count = LEAST(early ? split : n, (tile + 1) * TILE) - start;
    GLOBAL real *planes = PLANE(marks, first_plane) + start;
    sums += (size_t)TEAM * (2 + ${len(Spread)} * size + size * (size + 1) / 2);
    real total = 0, squares = 0;
    VECTORISED EACH(i, PADDED(count)) {
        bool counts = (i < count) & ((side == 0) | ((PLANE(planes, pivot)[i] > 0) == (side > 0)));
        team.value[i] = counts ? exp(0.5 * (log_weights[start + i] - log_mean)) : 0;
    }
    SUMMING(total, squares) EACH(i, PADDED(count)) {
        real weight = team.value[i] * team.value[i];
        total += weight;
        squares += weight * weight;
    }
    total = team_sum(&team, total);
    squares = team_sum(&team, squares);
    if (LANE == 0) sums[0] = total, sums[1] = squares;
    for (int j = 0; j < size; j++) {
        GLOBAL real *x = PLANE(planes, j);
        real weight = 0, centre = 0, sum = 0, absolute = 0;
        SUMMING(weight, centre) EACH(i, PADDED(count)) {
            bool counts = isfinite(x[i]) & (team.value[i] > 0);
            weight += counts ? team.value[i] * team.value[i] : 0;
            centre += counts ? team.value[i] * team.value[i] * x[i] : 0;
        }
        weight = team_sum(&team, weight);
        centre = team_sum(&team, centre) / weight;
        centre = isfinite(centre) ? centre : 0;
        SUMMING(sum, absolute) EACH(i, PADDED(count)) {
            real term = isfinite(x[i]) & (team.value[i] > 0) ? team.value[i] * (x[i] - centre) : 0;
            sum += team.value[i] * term;
            absolute += team.value[i] * fabs(term);
            x[i] = team.value[i] > 1e-12 ? term : 0;
        }
        sum = team_sum(&team, sum);
        absolute = team_sum(&team, absolute);
% for entry in Spread:
        if (LANE == 0) sums[2 + ${entry.value} * size + j] = ${entry.name.lower()};
% endfor
    }
    sums += 2 + ${len(Spread)} * size;
% if gpu:
    SYNC;
    EACH(entry, size * size) {
        int a = entry / size, b = entry % size;
        real sum = 0;
        for (int i = 0; b <= a && i < count; i++) sum += PLANE(planes, a)[i] * PLANE(planes, b)[i];
        if (b <= a) sums[a * (a + 1) / 2 + b] = sum;
    }
% else:
    for (int a = 0; a < size; a++)
        for (int b = 0; b <= a; b += 4) {
            GLOBAL const real *x = PLANE(planes, a), ${", ".join(f"*y{k} = PLANE(planes, LEAST(b + {k}, a))" for k in range(4))};
            real sum0 = 0, sum1 = 0, sum2 = 0, sum3 = 0;
            SUMMING(sum0, sum1, sum2, sum3) EACH(i, PADDED(count)) { ${" ".join(f"sum{k} += x[i] * y{k}[i];" for k in range(4))} }
% for k in range(4):
            if (b + ${k} <= a) sums[a * (a + 1) / 2 + b + ${k}] = sum${k};
% endfor
        }
% endif
}

% if funnels:
// From the planes as weighted_sums leaves them, each tile's sums of w |x| for each coordinate x, and of w: where coordinate k
// is above its centre, for each k, and then everywhere.
KERNEL void spread_sums(GLOBAL real *sums, GLOBAL const real *marks, GLOBAL const real *log_weights, real log_mean, int n, int stride) {
    DECLARE_SHARED Team team;
    int start = TEAM * TILE, count = LEAST(TILE, n - start);
    marks += start;
    VECTORISED EACH(i, PADDED(count)) team.value[i] = i < count ? exp(0.5 * (log_weights[start + i] - log_mean)) : 0;
    SYNC;
    EACH(entry, (MOVING + 1) * (MOVING + 1)) {
        int k = entry / (MOVING + 1), j = entry % (MOVING + 1);
        GLOBAL const real *pivot = PLANE(marks, k), *x = PLANE(marks, j);
        real sum = 0;
        SUMMING(sum) for (int i = 0; i < PADDED(count); i++) {
            real term = team.value[i] * (j < MOVING ? fabs(x[i]) : team.value[i]);
            sum += ((k == MOVING) | (pivot[i] > 0)) & (term < INFINITY) ? term : 0;
        }
        sums[(size_t)TEAM * (MOVING + 1) * (MOVING + 1) + entry] = sum;
    }
}
% endif
