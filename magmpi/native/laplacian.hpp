// The derivative of the cells' volumes by their weights, as sorted compressed rows.
//
// The matrix says nearly all that the face table does, and multigrid needs more memory than
// either. So the table is given up while the matrix lives, and is then filled again from it.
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

template <class Index>
class Laplacian {
public:
    SparseRows<Index> inner;  // the columns of owned sites, by local index
    SparseRows<Index> outer;  // those of ghosts, by their `ghost_numbers` in the whole matrix

    // A face that is a smaller share than `negligible` of both its cells is left out.
    Laplacian(Diagram& diagram, const std::int64_t* ghost_numbers, float negligible)
        : diagram_(diagram), ghost_numbers_(ghost_numbers), negligible_(negligible) {
        reserve();
        for (std::uint32_t i = 0; i < diagram.owned; ++i) add_row(i);
        floors_ = std::vector<float>();
        for (std::uint32_t i = 0; i < diagram.sites.size(); ++i)
            if (i >= diagram.owned || !is_plain(diagram.faces[i])) set_aside(i);
        diagram.faces = FaceTable();
        diagram.tree = Tree();  // seldom needed twice, and quick to build
    }

    // The faces that were left out are lost, so every cell is stale afterwards.
    void return_faces() {
        diagram_.faces.reserve(diagram_.sites.capacity());
        diagram_.faces.resize(diagram_.sites.size());
        std::size_t first = 0;
        auto aside = aside_rows_.begin();
        for (std::uint32_t i = 0; i < diagram_.sites.size(); ++i) {
            if (aside != aside_rows_.end() && aside->first == i) {
                diagram_.faces.assign(i, aside_links_.data() + first,
                                      aside_couplings_.data() + first, aside->second);
                first += aside++->second;
            } else {
                read_row(i);
            }
            if (i < diagram_.owned) diagram_.flags[i] |= STALE;
        }
    }

private:
    void reserve() {
        std::size_t entries = 0;
        floors_.resize(diagram_.sites.size());
        for (std::uint32_t i = 0; i < diagram_.owned; ++i) {
            const Row row = diagram_.faces[i];
            entries += row.count + 1;
            // The largest coupling does not count: for a close pair it dwarfs all that matter.
            float sum = 0, largest = 0;
            for (int k = 0; k < row.count; ++k)
                sum += row.couplings[k], largest = std::max(largest, row.couplings[k]);
            const float usual =
                diagram_.dimensions == 3 ? std::cbrt(float(diagram_.volumes[i])) : 1;
            floors_[i] = negligible_ * std::min(sum - largest, 100 * usual);
        }
        if (entries > std::size_t(std::numeric_limits<Index>::max()))
            throw std::overflow_error("too many matrix entries on one rank: use more ranks");
        inner.columns.reserve(entries);
        inner.values.reserve(entries);
        inner.starts.reserve(diagram_.owned + 1);
        outer.starts.reserve(diagram_.owned + 1);
    }

    void add_row(std::uint32_t i) {
        const Row row = diagram_.faces[i];
        make_room(row.count + 8);
        far_.clear();
        int count = 0;
        double diagonal = 0;
        for (int k = 0; k < row.count; ++k) {
            const std::uint32_t j = index_of(row.links[k]);
            // The two cells measure their face separately, and CG needs one value.
            const float there = diagram_.faces.coupling(j, make_link(i, wraps_of(row.links[k])));
            const float coupling = std::min(row.couplings[k], there);
            const bool counts = coupling > std::min(floors_[i], floors_[j]);
            diagonal += counts ? coupling : 0.0f;
            if (j >= diagram_.owned && counts)
                far_.emplace_back(ghost_numbers_[j - diagram_.owned], coupling);
            keys_[count] = j, values_[count] = coupling;
            count += counts & (j < diagram_.owned);
        }
        keys_[count] = i;
        sort_keys(count + 1);
        // A cell with no faces cannot be steered, but must not make the smoother divide by zero.
        for (int place = 0; place <= count; ++place) {
            const int k = order_[place];
            inner.add(Index(keys_[k]), k < count      ? -double(values_[k])
                                       : diagonal > 0 ? diagonal
                                                      : 1);
        }
        inner.end_row();
        std::sort(far_.begin(), far_.end());
        for (const auto& [column, coupling] : far_) outer.add(Index(column), -double(coupling));
        outer.end_row();
    }

    // Counting smaller keys sorts a short row without a branch to mispredict.
    void sort_keys(int count) {
        const int padded = (count + 3) & ~3;
        std::fill(&keys_[count], &keys_[padded], std::numeric_limits<std::int32_t>::max());
        const Link* keys = keys_.data();
        for (int k = 0; k < count; ++k) {
            int place = 0;
#pragma omp simd reduction(+ : place)
            for (int m = 0; m < padded; ++m) place += int(keys[m]) - (m < k) < int(keys[k]);
            order_[place] = k;
        }
    }

    void make_room(std::size_t count) {
        if (keys_.size() < count) keys_.resize(count), values_.resize(count), order_.resize(count);
    }

    // Whether the columns tell the links: no ghost, and no periodic image.
    bool is_plain(const Row& row) const {
        unsigned odd = 0;
        for (int k = 0; k < row.count; ++k)
            odd |= wraps_of(row.links[k]) | (index_of(row.links[k]) >= diagram_.owned);
        return !odd;
    }

    void set_aside(std::uint32_t i) {
        const Row row = diagram_.faces[i];
        aside_rows_.emplace_back(i, row.count);
        aside_links_.insert(aside_links_.end(), row.links, row.links + row.count);
        aside_couplings_.insert(aside_couplings_.end(), row.couplings, row.couplings + row.count);
    }

    // Large faces come first, since clipping with those first makes the fewest vertices.
    void read_row(std::uint32_t i) {
        const Index first = inner.starts[i], last = inner.starts[i + 1];
        int count = 0;
        double diagonal = 0;
        for (Index k = first; k < last; ++k) diagonal = std::max(diagonal, inner.values[k]);
        const double strong = -diagonal / 20;
        for (const bool wanted : {true, false})
            for (Index k = first; k < last; ++k) {
                const double value = inner.values[k];
                keys_[count] = make_link(inner.columns[k], 0), values_[count] = float(-value);
                count += (value < 0) & ((value < strong) == wanted);
            }
        diagram_.faces.assign(i, keys_.data(), values_.data(), count);
    }

    Diagram& diagram_;
    const std::int64_t* ghost_numbers_;
    const float negligible_;
    std::vector<float> floors_;  // zero for ghosts, whose owners must keep the same faces
    std::vector<Link> keys_, aside_links_;
    std::vector<float> values_, aside_couplings_;
    std::vector<int> order_;
    std::vector<std::pair<std::int64_t, float>> far_;
    std::vector<std::pair<std::uint32_t, int>> aside_rows_;
};

}  // namespace magmpi
