// The derivative of the cells' volumes by their weights, as sorted compressed rows.
#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>
#include <stdexcept>
#include <utility>
#include <vector>

#include "diagram.hpp"

namespace magmpi {

template <class Index>
struct SparseRows {
    std::vector<Index> starts{0}, columns;
    std::vector<double> values;

    // Two cells can meet several times, through periodic images.
    void add(Index column, double value) {
        if (Index(columns.size()) > starts.back() && columns.back() == column) {
            values.back() += value;
        } else {
            columns.push_back(column);
            values.push_back(value);
        }
    }
    void end_row() { starts.push_back(Index(columns.size())); }
};

// `inner` takes the columns of owned sites, by local index, and `outer` those of ghosts, by their
// `ghost_numbers` in the whole matrix.
template <class Index>
void assemble_laplacian(const Diagram& diagram, const std::int64_t* ghost_numbers,
                        SparseRows<Index>& inner, SparseRows<Index>& outer) {
    std::size_t entries = 0;
    for (std::uint32_t i = 0; i < diagram.owned; ++i) entries += diagram.faces[i].count + 1;
    if (entries > std::size_t(std::numeric_limits<Index>::max()))
        throw std::overflow_error("too many matrix entries on one rank: use more ranks");
    inner.starts.reserve(diagram.owned + 1);
    outer.starts.reserve(diagram.owned + 1);
    inner.columns.reserve(entries);
    inner.values.reserve(entries);

    std::vector<std::uint32_t> keys, places;
    std::vector<float> values;
    std::vector<std::pair<std::int64_t, float>> far;
    for (std::uint32_t i = 0; i < diagram.owned; ++i) {
        const Row row = diagram.faces[i];
        const int padded = (row.count + 8) / 8 * 8;
        keys.assign(padded, 0x7fffffff);
        if (int(values.size()) < padded) values.resize(padded), places.resize(padded);
        far.clear();
        int count = 0;
        double diagonal = 0;
        for (int k = 0; k < row.count; ++k) {
            const std::uint32_t j = index_of(row.links[k]);
            // The two cells measure their face separately, and CG needs one value.
            const float coupling = std::min(
                row.couplings[k], diagram.faces.coupling(j, make_link(i, wraps_of(row.links[k]))));
            diagonal += coupling;
            if (coupling == 0) continue;
            if (j >= diagram.owned) {
                far.emplace_back(ghost_numbers[j - diagram.owned], coupling);
            } else {
                keys[count] = j;
                values[count++] = coupling;
            }
        }
        if (diagonal == 0) diagonal = 1;  // a cell with no faces cannot be steered
        keys[count] = i;
        // Counting smaller keys sorts a short row without a branch to mispredict.
        for (int k = 0; k <= count; ++k) {
            int place = 0;
#pragma omp simd reduction(+ : place)
            for (int m = 0; m < padded; ++m)
                place += int(keys[m]) - (m < k) < int(keys[k]);
            places[place] = k;
        }
        for (int place = 0; place <= count; ++place) {
            const int k = places[place];
            inner.add(Index(keys[k]), k == count ? diagonal : -double(values[k]));
        }
        inner.end_row();
        std::sort(far.begin(), far.end());
        for (const auto& [column, coupling] : far) outer.add(Index(column), -double(coupling));
        outer.end_row();
    }
}

}  // namespace magmpi
