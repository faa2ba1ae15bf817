// Work on the linearised transport problem that needs no matrix.
#pragma once

#include <cstdint>
#include <utility>
#include <vector>

#include "bits.hpp"
#include "diagram.hpp"

namespace magmpi {

constexpr double TIGHTENING = 0.7;

// Gauss-Seidel on only the cells whose volume is predicted to miss by more than their limit.
// Changing one weight passes the miss on to the neighbours, which join in if it puts them over.
// Over-relaxation does not pay, as it draws in more cells.
//
// `misses` (target minus volume) and `steps` (of the weights) are for owned cells, and are
// updated. `ghost_steps` are the steps that ghosts have taken since the last call. Returns the
// number of updates, which stops at `budget`.
inline std::size_t relax(const Diagram& diagram, double* misses, const double* limits,
                         double* steps, const double* ghost_steps, std::size_t budget) {
    const std::uint32_t owned = diagram.owned;
    std::vector<Bits> waiting(owned / 64 + 1);  // swept in order, which the cache likes
    // A cell that has moved must be rebuilt anyway, so it is cheap to leave it more room.
    const auto within_limit = [&](std::uint32_t i) {
        return std::fabs(misses[i]) <= (steps[i] == 0 ? limits[i] : TIGHTENING * limits[i]);
    };
    const auto check = [&](std::uint32_t i) {
        waiting[i / 64] |= Bits(!within_limit(i)) << i % 64;
    };
    const auto pass_on = [&](const Row& row, double step) {
        for (int k = 0; k < row.count; ++k) {
            const std::uint32_t j = index_of(row.links[k]);
            if (j >= owned) continue;
            misses[j] += row.couplings[k] * step;
            check(j);
        }
    };
    for (std::size_t j = owned; j < diagram.sites.size(); ++j)
        if (ghost_steps[j - owned] != 0) pass_on(diagram.faces[j], ghost_steps[j - owned]);
    for (std::uint32_t i = 0; i < owned; ++i) check(i);

    const auto update = [&](std::uint32_t i) {
        const Row row = diagram.faces[i];
        double diagonal = 0;
        for (int k = 0; k < row.count; ++k) diagonal += row.couplings[k];
        if (diagonal == 0 || within_limit(i)) return false;
        const double step = misses[i] / diagonal;
        steps[i] += step;
        misses[i] = 0;
        pass_on(row, step);
        return true;
    };
    std::size_t updates = 0, before;
    do {
        before = updates;
        for (std::size_t word = 0; word < waiting.size(); ++word)
            for (Bits cells = std::exchange(waiting[word], 0); cells;)
                updates += update(std::uint32_t(64 * word + pop_lowest(cells)));
    } while (updates > before && updates < budget);
    return updates;
}

// For each owned cell, the sum over its faces of coupling * (g_j - g_i) . (v_i + v_j) / 2, with g
// the barycentres: the divergence of a velocity field, as the Laplacian measures it. `rows` holds
// (g - x, v) for every site.
inline void divergence(const Diagram& diagram, const float* rows, double* result) {
    for (std::uint32_t i = 0; i < diagram.owned; ++i) {
        const Row row = diagram.faces[i];
        const float* own = rows + 6 * std::size_t(i);
        double sum = 0;
        for (int k = 0; k < row.count; ++k) {
            const std::uint32_t j = index_of(row.links[k]);
            const float* other = rows + 6 * std::size_t(j);
            const Plane plane =
                bisector(diagram.sites[i], diagram.sites[j], wraps_of(row.links[k]));
            double along = 0;
            for (int a = 0; a < 3; ++a)
                along += (plane.normal[a] + other[a] - own[a]) * (own[3 + a] + other[3 + a]);
            sum += 0.5 * row.couplings[k] * along;
        }
        result[i] = sum;
    }
}

}  // namespace magmpi
