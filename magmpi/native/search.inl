// Finds the sites that shape a cell, and clips it with them.

constexpr Box HALF_BOX = {{-0.5, -0.5, -0.5}, {0.5, 0.5, 0.5}};  // cut out by a site's own images

class Shaper {
public:
    Cell cell;

    explicit Shaper(Diagram& diagram) : diagram_(diagram), sites_(diagram.sites.data()) {}

    // In a `sweep` every cell is built in turn, and the earlier ones leave hints: each pair of
    // sites then needs testing only once.
    void shape(std::uint32_t i, Search search, bool sweep = false) {
        start(sites_[i], HALF_BOX);
        const Row known = diagram_.faces[i];
        reserve(known.count + 1);
        std::copy_n(known.links, known.count, tried_.data());
        tried_[known.count] = make_link(i, 0);
        tried_count_ = known.count + 1;
        clip_all(known.links, known.count);
        if (search == Search::fresh) search_leaves();
        if (search == Search::fresh || search == Search::nearby) search_rows(sweep ? i : 0);
        if (search == Search::exact) search_tree();
    }

    // Shape the part of a foreign site's cell that lies in a box around it.
    void probe(const Site& site, const Box& box) {
        start(site, box);
        search_leaves();
        search_tree();
    }

private:
    static constexpr int GROUP = 4 * LANES;  // candidates tested at once
    static constexpr int FRESH_SITES = Cell::DIMENSIONS == 3 ? 56 : 20;

    void start(const Site& site, const Box& box) {
        own_ = site;
        cell.reset(box);
    }

    void reserve(std::size_t count) {
        if (tried_.size() < count + 64) tried_.resize(2 * count + 64);
    }

    Plane plane_of(Link link) const {
        return bisector(own_, sites_[index_of(link)], wraps_of(link));
    }

    __attribute__((noinline)) void clip_all(const Link* links, int count) {
        for (int k = 0; k < count; ++k) __builtin_prefetch(&sites_[index_of(links[k])]);
        for (int k = 0; k < count && !cell.empty(); ++k) cell.clip(plane_of(links[k]), links[k]);
    }

    // Most candidates miss the cell, so test many at once and clip with the rest.
    void try_candidates(const Link* links, int count) {
        for (int first = 0; first < count && !cell.empty(); first += GROUP) {
            const int size = std::min(GROUP, count - first);
            Link cutting[GROUP];
            int found = 0;
            for (Bits bits = reaching(links + first, size); bits;) {
                const Link link = links[first + pop_lowest(bits)];
                if (is_new(link)) cutting[found++] = link;
            }
            if (found) clip_all(cutting, found);
        }
    }

    Bits reaching(const Link* links, int count) {
        for (int k = 0; k < count; ++k) {
            const Plane plane = plane_of(links[k]);
            for (int a = 0; a < 3; ++a) batch_[a][k] = plane.normal[a];
            batch_[3][k] = plane.offset;
        }
        const Bits all = (Bits{1} << count) - 1;
        return all & (count > 2 * LANES ? reaching_packs<4>() : reaching_packs<2>());
    }

    template <int PACKS>
    Bits reaching_packs() const {
        Pack n[PACKS][3], furthest[PACKS];
        for (int p = 0; p < PACKS; ++p) {
            for (int a = 0; a < 3; ++a) n[p][a] = load(batch_[a] + p * LANES);
            furthest[p] = spread(-HUGE_VAL);
        }
        for (std::size_t b = 0; b < cell.block_count(); ++b)
            for (Bits bits = cell.blocks[b].alive; bits;) {
                const double* at = &cell.points[4 * (64 * b + pop_lowest(bits))];
                const Pack x = spread(at[0]), y = spread(at[1]), z = spread(at[2]);
                for (int p = 0; p < PACKS; ++p)
                    furthest[p] = larger(n[p][0] * x + n[p][1] * y + n[p][2] * z, furthest[p]);
            }
        Bits found = 0;
        for (int p = 0; p < PACKS; ++p)
            found |= above(furthest[p], load(batch_[3] + p * LANES)) << p * LANES;
        return found;
    }

    // A site's own images are the starting box, and have no link.
    bool is_new(Link link) const {
        const double* x = sites_[index_of(link)].x;
        if (wraps_of(link) && x[0] == own_.x[0] && x[1] == own_.x[1] && x[2] == own_.x[2])
            return false;
        return !cell.was_cut_by(link);
    }

    // Try the sites from index `least` on that are in the rows of those that have cut the cell,
    // and then in the rows of those that do so now. This is fast and nearly always
    // enough; Diagram::compare finds where it was not.
    void search_rows(std::uint32_t least) {
        std::size_t next = Cell::FIRST_CUT;
        while (next < cell.plane_count && !cell.empty()) {
            int end = tried_count_;
            for (const std::size_t last = cell.plane_count; next < last; ++next) {
                const Link via = cell.links[next];
                const Row row = diagram_.faces[index_of(via)];
                reserve(end + row.count);
                end += copy_links(row.links, row.count, make_link(least, 0), wraps_of(via),
                                  &tried_[end]);
            }
            const int first = tried_count_;
            drop_repeats(end);
            try_candidates(&tried_[first], tried_count_ - first);
        }
    }

    // Of the links from tried_count_ to `end`, keep one for each site not tried yet. Each writes
    // its place under its site, last to first, and stays if it finds that place again.
    void drop_repeats(int end) {
        Link* links = tried_.data();
        std::uint16_t* places = diagram_.places.data();
#pragma GCC unroll 4
        for (int k = end - 1; k >= 0; --k) places[index_of(links[k])] = std::uint16_t(k);
        int kept = tried_count_;
#pragma GCC unroll 4
        for (int k = kept; k < end; ++k) {
            const Link link = links[kept] = links[k];
            kept += places[index_of(link)] == std::uint16_t(k);
        }
        tried_count_ = kept;
    }

#include "tree_search.inl"

    Diagram& diagram_;
    const Site* sites_;
    Site own_;
    std::vector<Link> tried_;
    int tried_count_ = 0;
    alignas(64) double batch_[4][GROUP] = {};  // planes, by component
};
