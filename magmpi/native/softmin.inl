// A soft minimum of |x - g_j|^2 - u_j over samples (g_j, u_j) of a potential on the periodic
// box, and the mean of the g_j that carry it.

class SoftMinimum {
public:
    SoftMinimum(const Grid& grid, const double* columns, double temperature)
        : grid_(grid), temperature_(temperature) {
        for (int c = 0; c < 4; ++c) samples_[c] = columns + c * grid.order.size();
        for (int lane = 0; lane < LANES; ++lane) lane_numbers_[lane] = lane;
    }

    // The terms are nearly convex in g, so grow a box of bins from `anchor` for as long as one
    // of its sides still holds a term that counts.
    // The point is at anchor - offset, and the offset is replaced by that of the mean.
    double evaluate(const double* anchor, double* offset) {
        for (int a = 0; a < 3; ++a) x_[a] = anchor[a] - offset[a];
        count_ = 0;
        int low[3] = {}, high[3] = {};
        for (int a = 0; a < grid_.dimensions; ++a) {
            low[a] = int(std::floor(anchor[a] * grid_.side - 0.5));
            high[a] = low[a] + 1;
        }
        least_ = add_bins(low, high);
        unsigned open = (1u << 2 * grid_.dimensions) - 1;
        for (int growth = 0; open && growth < MAX_GROWTH; ++growth)
            for (int side = 0; side < 6; ++side)
                if (open >> side & 1 && !grow(low, high, side)) open &= ~(1u << side);
        return least_ < HUGE_VAL ? average(offset) : 0.0;
    }

private:
    static constexpr int MAX_GROWTH = 8;
    static constexpr double CUT = 6;  // in temperatures; the next layer of bins is far smaller

    bool grow(int* low, int* high, int side) {
        const int axis = side / 2;
        int from[3] = {low[0], low[1], low[2]}, to[3] = {high[0], high[1], high[2]};
        from[axis] = to[axis] = side & 1 ? ++high[axis] : --low[axis];
        const double least = add_bins(from, to);
        least_ = std::min(least_, least);
        return least < least_ + CUT * temperature_ || least_ == HUGE_VAL;
    }

    double add_bins(const int* low, const int* high) {
        layer_least_ = spread(HUGE_VAL);
        for (int i = low[0]; i <= high[0]; ++i)
            for (int j = low[1]; j <= high[1]; ++j) grid_.each_run(i, j, low[2], high[2], *this);
        double least = HUGE_VAL;
        for (int lane = 0; lane < LANES; ++lane) least = std::min(least, +layer_least_[lane]);
        return least;
    }

public:
    void operator()(std::uint32_t begin, std::uint32_t end, const double* shift) {
        const std::size_t need = count_ + 4 * std::size_t(end - begin + LANES);
        if (terms_.size() < need) terms_.resize(2 * need);
        double* __restrict out = &terms_[count_];
        Pack least = layer_least_;
        for (std::uint32_t k = begin; k < end; k += LANES, out += 4 * LANES) {
            // Lanes past the end of the run get a term too large to count.
            const Pack past = larger(lane_numbers_ - spread(end - k - 1), spread(0.0));
            Pack term = 1e30 * past - load(samples_[3] + k);
            for (int a = 0; a < 3; ++a) {
                const Pack gap = load(samples_[a] + k) + (shift[a] - x_[a]);
                store(out + a * LANES, gap);
                term += gap * gap;
            }
            store(out + 3 * LANES, term);
            least = smaller(term, least);
        }
        layer_least_ = least;
        count_ = out - terms_.data();
    }

private:
    double average(double* offset) const {
        Pack sums[4] = {};
        const double scale = 1 / (64 * temperature_);
        for (std::size_t k = 0; k < count_; k += 4 * LANES) {
            const Pack excess = (load(&terms_[k + 3 * LANES]) - least_) * scale;
            if (!above(spread(0.25), excess)) continue;
            // exp(-64 t), as the 64th power of a short series.
            const Pack t = smaller(excess, spread(0.5));
            Pack weight = 1 - t * (1 - t * (0.5 - t * (1.0 / 6)));
            for (int squaring = 0; squaring < 6; ++squaring) weight *= weight;
            for (int a = 0; a < 3; ++a) sums[a] += weight * load(&terms_[k + a * LANES]);
            sums[3] += weight;
        }
        double totals[4] = {};
        for (int c = 0; c < 4; ++c)
            for (int lane = 0; lane < LANES; ++lane) totals[c] += sums[c][lane];
        for (int a = 0; a < 3; ++a) offset[a] = totals[a] / totals[3];
        return least_ - temperature_ * std::log(totals[3]);
    }

    const Grid& grid_;
    const double temperature_;
    const double* samples_[4];
    Pack lane_numbers_, layer_least_;
    double x_[3], least_ = 0;
    Aligned<double> terms_;  // packs of g - x on three axes, then the term
    std::size_t count_ = 0;
};

inline void soft_minimum(const Grid& grid, const double* columns, double temperature,
                         const double* anchors, double* offsets, double* values,
                         std::size_t count) {
    SoftMinimum minimum(grid, columns, temperature);
    for (std::size_t i = 0; i < count; ++i)
        values[i] = minimum.evaluate(anchors + 3 * i, offsets + 3 * i);
}
