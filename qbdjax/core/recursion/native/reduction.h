// Level reduction of a block-tridiagonal matrix, for L points at once. jax_kernel.py defines it.
//
// P is the size of a block, or 0 for any size. A fixed size also fixes the bands: C lies within
// the diagonals -1 to 2, and B within 0 to 1.
#pragma once

#include <algorithm>
#include <cmath>

#include "blocks.h"

namespace qbdjax {

constexpr double kHuge = 0x1p400;

template <int L, int P>
class Reduction {
  using Io = Lanes<L>;
  using V = typename Io::V;
  static constexpr int kRoom = P ? P : kMostSize, kFirstUp = P ? -1 : -kReach;
  static constexpr int kFirstDown = P ? 0 : -kReach, kLastDown = P ? 1 : kReach;
  using Up = Block<L, P, kFirstUp, kReach, 0>;
  using Local = Block<L, P, -kReach, kReach, 2>;
  using Down = Block<L, P, kFirstDown, kLastDown, 2>;

 public:
  INLINE explicit Reduction(Group& group)
      : g(group), size(group.size), tallest(read_heights()),
        shortest(*std::min_element(heights, heights + L)), spare(make_room()),
        scratch(spare + 2 * size * size), up(g, kUp, 0, shortest - 1, tallest, scratch),
        down(g, kDown, 1, shortest - 1, tallest, scratch) {}

  // W for every level, and then the rows of a unit source at the bottom.
  INLINE void factor() {
    const int p = P ? P : size;
    Local local(g, kLocal, 0, shortest - 1, tallest, scratch);
    V* above = spare + tallest % 2 * p * p;
    for (int k = 0; k < p * p; ++k) above[k] = V{};
    for (Index i = tallest - 1; i >= 0; --i) {
      V* m = g.adjacent ? stored(i) : spare + i % 2 * p * p;
      local.move_to(i);
      if (i + 1 < tallest) up.move_to(i), down.move_to(i + 1);
      reduce(local, above, m);
      invert(m, g.adjacent && i ? stored(i - 1) : m);
      if (i >= shortest) {
        typename Io::Bits inside;
        for (int l = 0; l < L; ++l) inside[l] = -int64_t{i < heights[l]};
        for (int k = 0; k < p * p; ++k) m[k] = V(typename Io::Bits(m[k]) & inside);
      }
      if (!g.adjacent) Io::write(g, g.inverses, i * p * p, p * p, m);
      above = m;
    }

    ALIGNED V flow[kRoom], x[kRoom], shrunk = {};
    for (int c = 0; c < p; ++c) flow[c] = V{} - (c == 0);
    for (Index i = 0; i < tallest; ++i) {
      // Lane by lane, because GCC 12 cannot inline a comparison of vectors into wider code.
      const V lead = flow[0] * flow[0];
      V scale = V{} - 1;
      for (int l = 0; l < L; ++l)
        if (__builtin_expect(lead[l] > kHuge * kHuge, 0) && i < heights[l])
          scale[l] = -1 / kHuge, shrunk[l] += 1;
      for (int c = 0; c < p; ++c) flow[c] *= scale;
      times_inverse<false>(flow, i, x);
      Io::write(g, g.rows, i * p, p, x);
      Io::write(g, g.extra, i, 1, &shrunk);
      if (i + 1 < tallest) across<true, false>(i, x, flow);
    }
    clear_rest();
    for (Index i = tallest; i < g.levels; ++i) Io::write(g, g.extra, i, 1, &shrunk);
  }

  template <bool kTransposed>
  INLINE void substitute() {
    const int p = P ? P : size;
    ALIGNED V flow[kRoom], x[kRoom], own[kRoom];
    for (Index i = tallest - 1; i >= 0; --i) {
      Io::read(g, g.extra, i * p, p, own);
      if (i + 1 < tallest) {
        across<kTransposed, kTransposed>(i, x, flow);
        for (int c = 0; c < p; ++c) own[c] -= flow[c];
      }
      times_inverse<kTransposed>(own, i, x);
      Io::write(g, g.rows, i * p, p, x);
    }
    for (Index i = 1; i < tallest; ++i) {
      Io::read(g, g.rows, i * p, p, own);
      across<!kTransposed, kTransposed>(i - 1, x, flow);
      times_inverse<kTransposed>(flow, i, x);
      for (int c = 0; c < p; ++c) x[c] = own[c] - x[c];
      Io::write(g, g.rows, i * p, p, x);
    }
    clear_rest();
  }

 private:
  INLINE Index read_heights() {
    V given;
    Io::read(g, g.views[0], 0, 1, &given);
    for (int l = 0; l < L; ++l)
      heights[l] = given[l] > 0 ? std::ceil(std::min<double>(given[l], g.levels)) : 0;
    return *std::max_element(heights, heights + L);
  }

  INLINE V* make_room() {
    const size_t numbers = (2 * size * size + Local::room(g, tallest) + 1) * L;
    if (numbers > g.scratch_size) g.scratch.reset(new double[g.scratch_size = numbers]);
    const auto address = reinterpret_cast<std::uintptr_t>(g.scratch.get());
    return reinterpret_cast<V*>(g.scratch.get() + -address % sizeof(V) / sizeof(double));
  }

  // The inverses of a group of adjacent points lie together, a vector to an entry. The top
  // level comes first: they are first touched from there down, and caches read ahead best so.
  INLINE V* stored(Index i) const {
    return reinterpret_cast<V*>(g.inverses.at[0]) + (g.levels - 1 - i) * (P ? P * P : size * size);
  }

  INLINE void clear_rest() {
    const V zero = {};
    for (Index k = tallest * size; k < g.levels * size; ++k) Io::write(g, g.rows, k, 1, &zero);
  }

  // y = x times the block that joins the levels i and i + 1: C if kByUp, or else B.
  template <bool kByUp, bool kTransposed>
  INLINE void across(Index i, const V* x, V* y) {
    if (kByUp) {
      up.move_to(i), up.template apply<kTransposed>(x, y);
    } else {
      down.move_to(i + 1), down.template apply<kTransposed>(x, y);
    }
  }

  // m = A - C W B.
  INLINE void reduce(const Local& local, const V* __restrict w, V* __restrict m) const {
    const int p = P ? P : size;
    // C W, a row at a time, is soon times B. So the entries of B are summed only once.
    ALIGNED V of_down[kLastDown - kFirstDown + 1][kRoom];
    for (int o = kFirstDown; o <= kLastDown; ++o)
      for (int c = 0; c < p; ++c) of_down[o - kFirstDown][c] = down.at(c, o);
    if constexpr (P > 0 && P <= 6) {
#pragma GCC unroll 6
      for (int r = 0; r < P; ++r) reduce_row(r, of_down, w, m + r * p);
    } else {
      for (int r = 0; r < p; ++r) reduce_row(r, of_down, w, m + r * p);
    }
    UNROLL for (int o = -kReach; o <= kReach; ++o)
      for (int r = 0; r < p; ++r)
        if (r + o >= 0 && r + o < p) m[r * (p + 1) + o] += local.at(r, o);
    for (int r = 0; r < local.column_rows; ++r) m[r * p] += local.in_column(r);
  }

  INLINE void reduce_row(int r, const V (*of_down)[kRoom], const V* __restrict w,
                         V* __restrict m) const {
    const int p = P ? P : size;
    // An entry outside the matrix is 0, so any row of W will do for it.
    constexpr int kCount = kReach - kFirstUp + 1;
    ALIGNED V left[kRoom], of_up[kCount];
    const V* rows[kCount];
    UNROLL for (int k = 0; k < kCount; ++k) {
      of_up[k] = up.at(r, k + kFirstUp);
      rows[k] = w + std::clamp(r + k + kFirstUp, 0, p - 1) * Index{p};
    }
    for (int c = 0; c < p; ++c) {
      V sum = -of_up[0] * rows[0][c];
      UNROLL for (int k = 1; k < kCount; ++k) sum -= of_up[k] * rows[k][c];
      left[c] = sum;
    }
    if (r < up.column_rows) {
      const V u = up.in_column(r);
      for (int c = 0; c < p; ++c) left[c] -= u * w[c];
    }
    for (int c = 0; c < p; ++c) {
      V sum = left[c] * of_down[-kFirstDown][c];
      UNROLL for (int o = kFirstDown; o <= kLastDown; ++o)
        if (o && c - o >= 0 && c - o < p) sum += left[c - o] * of_down[o - kFirstDown][c - o];
      m[c] = sum;
    }
    if (!down.column_rows) return;
    for (int c = 0; c < p; ++c) m[0] += left[c] * down.in_column(c);
  }

  // Gauss-Jordan elimination in place. Two pivots to a pass halve the loads and stores.
  // Meanwhile `next`, where the next level goes, is fetched into the cache.
  INLINE void invert(V* m, const V* next) const {
    const int p = P ? P : size;
    ALIGNED V upper[kRoom], lower[kRoom];
    int k = 0;
    for (; k + 1 < p; k += 2) {
      V *a = m + k * p, *b = a + p;
      if (P)
        for (int n = 0; n < 4; ++n) __builtin_prefetch(next++, 1, 2);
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
        if (P) __builtin_prefetch(next++, 1, 2), __builtin_prefetch(next++, 1, 2);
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

  // y = x W(i), or W(i) x.
  template <bool kTransposed>
  INLINE void times_inverse(const V* x, Index i, V* y) {
    const int p = P ? P : size, along = kTransposed ? p : 1, apart = kTransposed ? 1 : p;
    const V* w = g.adjacent ? stored(i) : spare;
    if (!g.adjacent) Io::read(g, g.inverses, i * p * p, p * p, spare);
    ALIGNED V sum[kRoom];
    for (int c = 0; c < p; ++c) sum[c] = x[0] * w[c * along];
    for (int r = 1; r < p; ++r)
      for (int c = 0; c < p; ++c) sum[c] += x[r] * w[r * apart + c * along];
    for (int c = 0; c < p; ++c) y[c] = sum[c];
  }

  Group& g;
  const int size;
  Index heights[L];
  const Index tallest, shortest;
  V *const spare, *scratch;
  Up up;
  Down down;
};

}  // namespace qbdjax
