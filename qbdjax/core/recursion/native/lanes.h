// A group of points that share a vector, one to a lane, and how its numbers are read and written.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#define INLINE inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 8")
// A vector across two cache lines costs double on Intel processors.
#define ALIGNED alignas(64)

namespace qbdjax {

using Index = std::ptrdiff_t;
constexpr int kMostLanes = 8;
constexpr int kMostSize = 160;
constexpr int kMostBands = 64;

// One array, as a group sees it: number n of the point in lane l is at[l][n * stride].
struct View {
  double* at[kMostLanes];
  Index stride;
};

enum Kind { kUp, kLocal, kDown };
constexpr int kReach = 2;   // diagonals lie within this of the main one
constexpr int kColumn = 9;  // the offset that stands for a first column

// One diagonal of a term, or its first column.
struct Band {
  int32_t kind, offset;
  int32_t skips_first_column;
  int32_t weights, values;  // among the views
};

// The views, in the order of a call's arrays: heights, the system's own, and then these three.
struct Group {
  Index levels;
  int size;
  bool adjacent;  // the lanes lie side by side. Otherwise they are gathered one by one
  std::vector<Band> bands;
  std::vector<View> views;
  View inverses, rows, extra;  // the last holds the shrinks, or the right side
  std::unique_ptr<double[]> scratch;
  size_t scratch_size;
};

template <int L>
struct Lanes {
  typedef double V __attribute__((vector_size(8 * L), aligned(8)));
  typedef int64_t Bits __attribute__((vector_size(8 * L), aligned(8)));

  static INLINE void read(const Group& g, const View& view, Index first, Index count, V* to) {
    if (!g.adjacent) return gather(view, first, count, reinterpret_cast<double*>(to));
    const double* from = view.at[0] + first * view.stride;
    for (Index n = 0; n < count; ++n)
      to[n] = *reinterpret_cast<const V*>(from + n * view.stride);
  }

  static INLINE void write(const Group& g, const View& view, Index first, Index count,
                           const V* from) {
    if (!g.adjacent) return scatter(view, first, count, reinterpret_cast<const double*>(from));
    double* to = view.at[0] + first * view.stride;
    for (Index n = 0; n < count; ++n)
      *reinterpret_cast<V*>(to + n * view.stride) = from[n];
  }

  static __attribute__((noinline)) void gather(const View& view, Index first, Index count,
                                               double* to) {
    for (Index n = 0; n < count; ++n)
      for (int l = 0; l < L; ++l) to[n * L + l] = view.at[l][(first + n) * view.stride];
  }

  static __attribute__((noinline)) void scatter(const View& view, Index first, Index count,
                                                const double* from) {
    for (Index n = 0; n < count; ++n)
      for (int l = 0; l < L; ++l) view.at[l][(first + n) * view.stride] = from[n * L + l];
  }
};

}  // namespace qbdjax
