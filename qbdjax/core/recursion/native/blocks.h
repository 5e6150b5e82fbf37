// One kind of block of L matrices at once. At each level, its entries are summed from its terms.
//
// Most terms have one weight at all levels below the tops, so their sum is kept. Up to two others,
// on the main diagonal, the next one and the first column, are added where an entry is used.
// Should more of them vary, the kept sum is made anew at every level.
#pragma once

#include <algorithm>

#include "lanes.h"

namespace qbdjax {

// P is the size of a block, or 0 for any size. Its diagonals lie from kFirst to kLast.
template <int L, int P, int kFirst, int kLast, int kVarying>
class Block {
  using Io = Lanes<L>;
  using V = typename Io::V;
  using Bits = typename Io::Bits;
  static constexpr int kSlots = kLast - kFirst + 2;  // the diagonals, and then the first column
  static constexpr int kLines = 3;                   // that may vary

 public:
  // How many vectors of scratch the three blocks of a group can take together.
  static Index room(const Group& g, Index levels) {
    return (g.bands.size() + 3 * (2 * kReach + 2 + 2 * kLines)) * g.size + 2 * kLines * 2 * levels;
  }

  // The block is used at the levels from `first` to `end`, and has no top before `tops`.
  INLINE Block(const Group& group, Kind kind, Index first, Index tops, Index end, V*& scratch)
      : g(group), size(group.size), tops(tops) {
    const int p = P ? P : size;
    auto take = [&](Index count) { return (scratch += count) - count; };
    kept = take((kSlots + kVarying * kLines) * p);
    for (int k = 0; k < (kSlots + kVarying * kLines) * p; ++k) kept[k] = V{};

    int term = 0, varying[kLines] = {};
    bool varies = false;
    const V* packed = nullptr;
    for (const Band& band : g.bands) {
      if (band.kind != kind) continue;
      if (band.weights != term) {
        term = band.weights, packed = nullptr;
        varies = differs(g.views[term], first, tops);
      }
      const bool is_column = band.offset == kColumn;
      const int line = is_column ? 2 : band.offset;
      const bool is_apart = varies && line >= 0 && band.offset != 2 && varying[line] < kVarying;
      V* values = is_apart ? apart(line, varying[line]) : scratch;
      Io::read(g, g.views[band.values], 0, p, values);
      if (is_column) {
        int rows = p;
        while (rows && is_zero(Bits(values[rows - 1]))) --rows;
        if (!rows) continue;
        column_rows = std::max(column_rows, rows);
      } else {
        for (int r = 0; r < std::min(p, band.skips_first_column - band.offset); ++r) values[r] = V{};
        for (int r = std::max(0, p - band.offset); r < p; ++r) values[r] = V{};
      }
      if (is_apart) {
        if (!packed) {
          V* weights = take(end);
          Io::read(g, g.views[term], 0, end, weights);
          packed = weights;
        }
        weights_apart[line][varying[line]++] = packed;
      } else {
        const int slot = is_column ? kSlots - 1 : band.offset - kFirst;
        parts[count++] = {take(p), kept + slot * p, &g.views[term]};
        if (varies) this->tops = 0;
      }
    }
  }

  INLINE void move_to(Index level) {
    for (int line = 0; line < kLines; ++line)
      for (int k = 0; k < kVarying; ++k)
        now[line][k] = weights_apart[line][k] ? weights_apart[line][k][level] : V{};
    if (count && !(level < tops && is_below_tops)) sum_kept(level);
  }

  // The entry (r, r + offset), which is 0 outside the matrix; and what the first column adds.
  INLINE V at(int r, int offset) const {
    return entry(r, offset - kFirst, offset == 0 || offset == 1 ? offset : -1);
  }
  INLINE V in_column(int r) const { return entry(r, kSlots - 1, 2); }

  // y = x times the block, or the block times x.
  template <bool kTransposed>
  INLINE void apply(const V* __restrict x, V* __restrict y) const {
    const int p = P ? P : size;
    for (int c = 0; c < p; ++c) {
      V sum = x[c] * at(c, 0);
      UNROLL for (int o = kFirst; o <= kLast; ++o) {
        const int other = kTransposed ? c + o : c - o;
        if (o && other >= 0 && other < p) sum += x[other] * at(kTransposed ? c : other, o);
      }
      y[c] = sum;
    }
    if (!column_rows) return;
    for (int r = 0; r < p; ++r)
      if (r < column_rows) y[kTransposed ? r : 0] += x[kTransposed ? 0 : r] * in_column(r);
  }

  int column_rows = 0;  // the first column is 0 from here on

 private:
  static INLINE bool is_zero(const Bits& bits) {
    int64_t any = 0;
    for (int l = 0; l < L; ++l) any |= bits[l];
    return !(any & INT64_MAX);
  }

  INLINE bool differs(const View& weights, Index first, Index end) const {
    if (end - first < 2) return false;
    V one, other;
    Bits any = {};
    Io::read(g, weights, first, 1, &one);
    for (Index i = first + 1; i < end; ++i) {
      Io::read(g, weights, i, 1, &other);
      any |= Bits(other - one);
      if (i == first + 1 && !is_zero(any)) return true;
    }
    return !is_zero(any);
  }

  INLINE V* apart(int line, int k) const {
    return kept + (kSlots + line * kVarying + k) * (P ? P : size);
  }

  INLINE V entry(int r, int slot, int line) const {
    V sum = kept[slot * (P ? P : size) + r];
    for (int k = 0; k < kVarying; ++k)
      if (line >= 0) sum += now[line][k] * apart(line, k)[r];
    return sum;
  }

  INLINE void sum_kept(Index level) {
    const int p = P ? P : size;
    for (int k = 0; k < kSlots * p; ++k) kept[k] = V{};
    for (const Part* part = parts; part < parts + count; ++part) {
      V w, *__restrict sum = part->sum;
      const V* __restrict values = part->values;
      Io::read(g, *part->weights, level, 1, &w);
      for (int r = 0; r < p; ++r) sum[r] += w * values[r];
    }
    is_below_tops = level < tops;
  }

  struct Part {
    const V* values;
    V* sum;
    const View* weights;
  };

  const Group& g;
  const int size;
  Index tops;
  bool is_below_tops = false;  // where the kept sum was made
  int count = 0;
  V* kept;
  ALIGNED V now[kLines][2] = {};
  const V* weights_apart[kLines][2] = {};
  Part parts[kMostBands];
};

}  // namespace qbdjax
