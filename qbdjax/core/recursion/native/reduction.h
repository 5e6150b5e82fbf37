// Level reduction of a block-tridiagonal matrix, for L points at once. jax_kernel.py defines it.
//
// P is the size of a block, or 0 for any size. A fixed size also fixes the bands: C lies within
// the diagonals -1 to 2, and B within 0 to 1.
#pragma once

#include <algorithm>
#include <cmath>

#include "lanes.h"

namespace qbdjax {

constexpr int kMostSize = 160;
constexpr int kMostBands = 64;
constexpr double kHuge = 0x1p400;

template <int L, int P>
class Reduction {
  using Io = Lanes<L>;
  using V = typename Io::V;
  static constexpr int kRoom = P ? P : kMostSize;
  static constexpr int kFirstUp = P ? -1 : -kReach, kFirstDown = P ? 0 : -kReach;
  static constexpr int kLastDown = P ? 1 : kReach;

  // A band's numbers by row, with zeros for all that lies outside the matrix.
  struct Part {
    const V* values;
    const View* weights;
    int offset, count;
  };

 public:
  INLINE explicit Reduction(Group& group) : g(group), size(group.size) {
    const int p = n(), padded = p + 2 * kReach;
    const Index vectors = 2 * p * p + (kDiagonals + kDiagonals + 2 + g.bands.size()) * padded;
    g.scratch.resize((vectors + 1) * L);
    const auto address = reinterpret_cast<std::uintptr_t>(g.scratch.data());
    spare = reinterpret_cast<V*>(g.scratch.data() + -address % sizeof(V) / sizeof(double));
    V* next = spare + 2 * p * p;
    for (V* at = next; at < spare + vectors; ++at) *at = V{};
    auto take = [&](int count) { return (next += count * padded) - count * padded + kReach; };
    up = take(kDiagonals), down = take(kDiagonals), row = take(1), product = take(1);

    for (const Band& band : g.bands) {
      V* values = take(1);
      Io::read(g, g.views[band.values], 0, p, values);
      int count = 0;
      for (int r = 0; r < p; ++r) {
        const int column = band.offset == kColumn ? 0 : r + band.offset;
        if (column < band.skips_first_column || column >= p) values[r] = V{};
        if (band.offset == kColumn && !is_zero(values[r])) count = r + 1;
      }
      if (band.offset == kColumn && !count) continue;
      parts[band.block][counts[band.block]++] = {values, &g.views[band.weights], band.offset, count};
      columns[band.block] = std::max(columns[band.block], count);
    }

    V height;
    Io::read(g, g.views[0], 0, 1, &height);
    for (int l = 0; l < L; ++l) {
      const double own = height[l] > 0 ? std::min<double>(height[l], g.levels) : 0;
      heights[l] = static_cast<Index>(std::ceil(own));
    }
    shortest = *std::min_element(heights, heights + L);
    tallest = *std::max_element(heights, heights + L);
  }

  // W for every level, and then the rows of a unit source at the bottom.
  INLINE void factor() {
    const int p = n();
    const V* above = nullptr;
    for (Index i = tallest - 1; i >= 0; --i) {
      V* m = g.adjacent ? stored(i) : spare + i % 2 * p * p;
      if (above) {
        through_above(i, above, m);
      } else {
        for (int k = 0; k < p * p; ++k) m[k] = V{};
      }
      add_local(i, m);
      invert(m);
      if (i >= shortest) {
        typename Io::Bits inside;
        for (int l = 0; l < L; ++l) inside[l] = -int64_t{i < heights[l]};
        for (int k = 0; k < p * p; ++k) m[k] = V(typename Io::Bits(m[k]) & inside);
      }
      if (!g.adjacent) Io::write(g, g.inverses, i * p * p, p * p, m);
      above = m;
    }

    V flow[kRoom], shrunk = {};
    for (int c = 0; c < p; ++c) flow[c] = V{} - (c == 0);
    for (Index i = 0; i < tallest; ++i) {
      // Lane by lane, because GCC 12 cannot inline a comparison of vectors into wider code.
      const V lead = flow[0] * flow[0];
      V scale = V{} - 1;
      for (int l = 0; l < L; ++l)
        if (__builtin_expect(lead[l] > kHuge * kHuge, 0) && i < heights[l])
          scale[l] = -1 / kHuge, shrunk[l] += 1;
      for (int c = 0; c < p; ++c) flow[c] *= scale;
      times_inverse<false>(flow, i);
      Io::write(g, g.rows, i * p, p, row);
      Io::write(g, g.extra, i, 1, &shrunk);
      times_block<false>(kUp, i, flow);
    }
    clear_rest();
    for (Index i = tallest; i < g.levels; ++i) Io::write(g, g.extra, i, 1, &shrunk);
  }

  template <bool kTransposed>
  INLINE void substitute() {
    const int p = n();
    V flow[kRoom], own[kRoom];
    for (int c = 0; c < p; ++c) flow[c] = V{};
    for (Index i = tallest - 1; i >= 0; --i) {
      Io::read(g, g.extra, i * p, p, product);
      for (int c = 0; c < p; ++c) own[c] = product[c] - flow[c];
      times_inverse<kTransposed>(own, i);
      Io::write(g, g.rows, i * p, p, row);
      if (i > 0) times_block<kTransposed>(kTransposed ? kUp : kDown, i - kTransposed, flow);
    }
    for (Index i = 1; i < tallest; ++i) {
      times_block<kTransposed>(kTransposed ? kDown : kUp, i - !kTransposed, flow);
      times_inverse<kTransposed>(flow, i);
      Io::read(g, g.rows, i * p, p, product);
      for (int c = 0; c < p; ++c) row[c] = product[c] - row[c];
      Io::write(g, g.rows, i * p, p, row);
    }
    clear_rest();
  }

 private:
  static constexpr int kDiagonals = 2 * kReach + 2;  // and the first column

  INLINE int n() const { return P ? P : size; }

  static INLINE bool is_zero(const V& v) {
    bool zero = true;
    for (int l = 0; l < L; ++l) zero &= v[l] == 0;
    return zero;
  }

  // The inverses of a group of adjacent points lie together, a vector to an entry.
  INLINE V* stored(Index i) const { return reinterpret_cast<V*>(g.inverses.at[0]) + i * n() * n(); }

  INLINE V* diagonal(V* block, int offset) const {
    return block + (std::min(offset, kReach + 1) + kReach) * (n() + 2 * kReach);
  }

  INLINE void clear_rest() {
    for (int c = 0; c < n(); ++c) row[c] = V{};
    for (Index i = tallest; i < g.levels; ++i) Io::write(g, g.rows, i * n(), n(), row);
  }

  // A block's diagonals at level i: the sum of its parts.
  INLINE void sum_parts(Block block, Index i, V* sum) const {
    unsigned begun = 0;
    for (int k = 0; k < counts[block]; ++k) {
      const Part& part = parts[block][k];
      const unsigned bit = 1u << (part.offset + kReach);
      V w, *to = diagonal(sum, part.offset);
      Io::read(g, *part.weights, i, 1, &w);
      const V* values = part.values;
      if (begun & bit) {
        for (int r = 0; r < n(); ++r) to[r] += w * values[r];
      } else {
        for (int r = 0; r < n(); ++r) to[r] = w * values[r];
      }
      begun |= bit;
    }
  }

  // m = -C(i) W B(i + 1).
  INLINE void through_above(Index i, const V* __restrict w, V* __restrict m) const {
    const int p = n();
    sum_parts(kUp, i, up);
    sum_parts(kDown, i + 1, down);
    for (int r = 0; r < p; ++r) {
      V s[kRoom];
      for (int c = 0; c < p; ++c) s[c] = V{};
      for (int o = kFirstUp; o <= kReach; ++o) {
        if (r + o < 0 || r + o >= p) continue;
        const V u = diagonal(up, o)[r];
        for (int c = 0; c < p; ++c) s[c] -= u * w[(r + o) * p + c];
      }
      if (r < columns[kUp]) {
        const V u = diagonal(up, kColumn)[r];
        for (int c = 0; c < p; ++c) s[c] -= u * w[c];
      }
      for (int c = 0; c < p; ++c) {
        V sum = s[c] * diagonal(down, 0)[c];
        for (int o = kFirstDown; o <= kLastDown; ++o)
          if (o && c - o >= 0 && c - o < p) sum += s[c - o] * diagonal(down, o)[c - o];
        m[r * p + c] = sum;
      }
      if (columns[kDown]) {
        for (int c = 0; c < p; ++c) m[r * p] += s[c] * diagonal(down, kColumn)[c];
      }
    }
  }

  // m += A(i).
  INLINE void add_local(Index i, V* m) const {
    const int p = n();
    for (int k = 0; k < counts[kLocal]; ++k) {
      const Part part = parts[kLocal][k];
      V w;
      Io::read(g, *part.weights, i, 1, &w);
      if (part.offset == kColumn) {
        for (int r = 0; r < part.count; ++r) m[r * p] += w * part.values[r];
        continue;
      }
      for (int r = 0; r < p; ++r) {
        const bool in_middle = r >= kReach && r < p - kReach;
        if (in_middle || (r + part.offset >= 0 && r + part.offset < p))
          m[r * (p + 1) + part.offset] += w * part.values[r];
      }
    }
  }

  // Gauss-Jordan elimination in place. Two pivots to a pass halve the loads and stores.
  INLINE void invert(V* m) const {
    const int p = n();
    V upper[kRoom], lower[kRoom];
    int k = 0;
    for (; k + 1 < p; k += 2) {
      V *a = m + k * p, *b = a + p;
      const V first = 1 / a[k], below = b[k], beside = a[k + 1] * first;
      const V second = 1 / (b[k + 1] - below * beside);
      a[k] = b[k + 1] = V{} + 1, a[k + 1] = b[k] = V{};
      for (int c = 0; c < p; ++c) {
        const V scaled = a[c] * first;
        b[c] = lower[c] = (b[c] - below * scaled) * second;
        a[c] = upper[c] = scaled - beside * lower[c];
      }
      // The next pivots' rows come first, so that their divisions can start early.
      for (int step = 2, r = k + 2; step < p; ++step, ++r) {
        V* other = m + (r < p ? r : r - p) * p;
        const V left = other[k], right = other[k + 1];
        other[k] = other[k + 1] = V{};
        for (int c = 0; c < p; ++c) other[c] = other[c] - left * upper[c] - right * lower[c];
      }
    }
    if (k == p) return;
    V* a = m + k * p;
    const V last = 1 / a[k];
    a[k] = V{} + 1;
    for (int c = 0; c < p; ++c) a[c] = upper[c] = a[c] * last;
    for (V* other = m; other < a; other += p) {
      const V left = other[k];
      other[k] = V{};
      for (int c = 0; c < p; ++c) other[c] -= left * upper[c];
    }
  }

  // row = x W(i), or W(i) x.
  template <bool kTransposed>
  INLINE void times_inverse(const V* x, Index i) {
    const int p = n();
    const V* w = g.adjacent ? stored(i) : spare;
    if (!g.adjacent) Io::read(g, g.inverses, i * p * p, p * p, spare);
    V sum[kRoom];
    for (int c = 0; c < p; ++c) sum[c] = V{};
    for (int r = 0; r < p; ++r) {
      const V by = x[r];
      for (int c = 0; c < p; ++c) sum[c] += by * w[kTransposed ? c * p + r : r * p + c];
    }
    for (int c = 0; c < p; ++c) row[c] = sum[c];
  }

  // flow = row times a block at level i, or the block times row.
  template <bool kTransposed>
  INLINE void times_block(Block block, Index i, V* flow) const {
    const int p = n();
    V sum[kRoom];
    for (int c = 0; c < p; ++c) sum[c] = V{};
    for (int k = 0; k < counts[block]; ++k) {
      const Part part = parts[block][k];
      V w;
      Io::read(g, *part.weights, i, 1, &w);
      if (part.offset != kColumn) {
        const V* x = kTransposed ? row + part.offset : row - part.offset;
        const V* values = kTransposed ? part.values : part.values - part.offset;
        for (int c = 0; c < p; ++c) sum[c] += w * values[c] * x[c];
      } else if (kTransposed) {
        for (int c = 0; c < p; ++c) sum[c] += w * part.values[c] * row[0];
      } else {
        for (int r = 0; r < part.count; ++r) sum[0] += w * part.values[r] * row[r];
      }
    }
    for (int c = 0; c < p; ++c) flow[c] = sum[c];
  }

  Group& g;
  const int size;
  Part parts[3][kMostBands];
  int counts[3] = {}, columns[3] = {};  // of each block: its parts, and the rows of its first column
  V *spare, *up, *down, *row, *product;
  Index heights[L], shortest, tallest;
};

}  // namespace qbdjax
