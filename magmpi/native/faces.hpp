// The faces of every cell, in rows that are rewritten in place.
#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

#include "sites.hpp"

namespace magmpi {

// A face's coupling is area / (2 distance): minus its entry in the Laplacian. A coupling of zero
// marks a hint: a site to try when the cell is next built.
struct Row {
    const Link* links;
    const float* couplings;
    int count;

    // The place of a link in the row, or -1.
    int find(Link link) const {
        int found = -1;
        for (int k = 0; k < count; ++k) found = links[k] == link ? k : found;
        return found;
    }
    float coupling_to(Link link) const {
        const int k = find(link);
        return k < 0 ? 0.0f : couplings[k];
    }
};

// Cells have 15.5 faces on average. Rows of up to WIDTH sit in flat arrays; a longer row lives in
// a spill, whose number is kept in the row's first slot.
class FaceTable {
public:
    static constexpr int WIDTH = 20;

    void reserve(std::size_t rows) {
        links_.reserve(rows * WIDTH);
        couplings_.reserve(rows * WIDTH);
        counts_.reserve(rows);
    }
    void resize(std::size_t rows) {
        links_.resize(rows * WIDTH, NO_LINK);
        couplings_.resize(rows * WIDTH);
        counts_.resize(rows);
    }

    Row operator[](std::size_t i) const {
        const int count = counts_[i];
        if (count <= WIDTH) return {&links_[i * WIDTH], &couplings_[i * WIDTH], count};
        const Spill& spill = spills_[links_[i * WIDTH]];
        return {spill.links.data(), spill.couplings.data(), count};
    }

    float coupling(std::size_t i, Link link) const {
        if (counts_[i] > WIDTH) return (*this)[i].coupling_to(link);
        const int place = place_in_slots(i, link);
        return place ? couplings_[i * WIDTH + place - 1] : 0.0f;
    }

    // The links must differ from each other, and must not point into the table.
    void assign(std::size_t i, const Link* links, const float* couplings, int count) {
        Link* slots = &links_[i * WIDTH];
        if (counts_[i] > WIDTH) unused_.push_back(slots[0]);
        counts_[i] = count;
        if (count <= WIDTH) {
            std::fill_n(slots, WIDTH, NO_LINK);
            std::copy_n(links, count, slots);
            std::copy_n(couplings, count, &couplings_[i * WIDTH]);
            return;
        }
        Spill& spill = spills_[slots[0] = take_spill()];
        spill.links.assign(links, links + count);
        spill.couplings.assign(couplings, couplings + count);
    }

    void add_hint(std::size_t i, Link link) {
        const Row row = (*this)[i];
        if (row.count <= WIDTH ? place_in_slots(i, link) > 0 : row.find(link) >= 0) return;
        if (row.count < WIDTH) {
            links_[i * WIDTH + row.count] = link;
            couplings_[i * WIDTH + counts_[i]++] = 0.0f;
            return;
        }
        copy(row);
        scratch_.links.push_back(link);
        scratch_.couplings.push_back(0.0f);
        assign(i, scratch_.links.data(), scratch_.couplings.data(), row.count + 1);
    }

    // An empty cell has no faces, but its last neighbours are where it will come back.
    void turn_into_hints(std::size_t i) {
        const Row row = (*this)[i];
        std::fill_n(const_cast<float*>(row.couplings), row.count, 0.0f);
    }

private:
    struct Spill {
        std::vector<Link> links;
        std::vector<float> couplings;
    };

    // Counted from 1, or 0 if absent. A loop of fixed length vectorises.
    int place_in_slots(std::size_t i, Link link) const {
        const Link* links = &links_[i * WIDTH];
        int place = 0;
#pragma omp simd reduction(| : place)
        for (int k = 0; k < WIDTH; ++k) place |= links[k] == link ? k + 1 : 0;
        return place;
    }
    void copy(const Row& row) {
        scratch_.links.assign(row.links, row.links + row.count);
        scratch_.couplings.assign(row.couplings, row.couplings + row.count);
    }
    Link take_spill() {
        if (unused_.empty()) {
            spills_.emplace_back();
            return Link(spills_.size() - 1);
        }
        const Link number = unused_.back();
        unused_.pop_back();
        return number;
    }

    std::vector<Link> links_;
    std::vector<float> couplings_;
    std::vector<int> counts_;
    std::vector<Spill> spills_;
    std::vector<Link> unused_;
    Spill scratch_;
};

}  // namespace magmpi
