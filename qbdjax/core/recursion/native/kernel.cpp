// Factor and substitute as XLA calls: the checks of their arrays, and the choice of instructions.
//
// Every array ends in the batch's axis. Under vmap all have the same number of leading axes too,
// each of which is the call's own length or 1.

#include <new>
#include <string>

#include "reduction.h"
#include "xla/ffi/api/ffi.h"

namespace qbdjax {
namespace {

namespace ffi = xla::ffi;

enum Operation { kFactor, kSubstitute, kSubstituteTransposed };
using Routine = void (*)(Group&);

template <Operation kOperation, int L, int P>
INLINE void run(Group& group) {
  Reduction<L, P> reduction(group);
  if constexpr (kOperation == kFactor) {
    reduction.factor();
  } else {
    reduction.template substitute<kOperation == kSubstituteTransposed>();
  }
}

#if defined(__x86_64__)
template <Operation kOperation, int P>
__attribute__((target("avx512f,avx512dq,fma"))) void with_avx512(Group& group) {
  run<kOperation, 8, P>(group);
}

template <Operation kOperation, int P>
__attribute__((target("avx2,fma"))) void with_avx2(Group& group) {
  run<kOperation, 4, P>(group);
}

int widest_lanes() {
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 2;
  return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") ? 8 : 4;
}

template <Operation kOperation, int P>
Routine routine_of(int lanes) {
  if (lanes == 2) return run<kOperation, 2, 0>;
  return lanes == 8 ? with_avx512<kOperation, P> : with_avx2<kOperation, P>;
}
#else
int widest_lanes() { return 2; }

template <Operation kOperation, int P>
Routine routine_of(int) {
  return run<kOperation, 2, P>;
}
#endif

// The routine that is compiled for this size of block, if there is one.
template <Operation kOperation, int... kSizes>
Routine sized(const Group& group, int lanes) {
  Routine chosen = routine_of<kOperation, 0>(lanes);
  for (const Band& band : group.bands) {
    const bool is_wide = band.kind == kUp ? band.offset < -1 : band.offset < 0 || band.offset == 2;
    if (band.kind != kLocal && is_wide) return chosen;
  }
  ((chosen = group.size == kSizes ? routine_of<kOperation, kSizes>(lanes) : chosen), ...);
  return chosen;
}

// Each size lengthens the build, so only those that take most of the time have one.
Routine choose(Operation operation, const Group& group, int lanes) {
  if (operation == kFactor) return sized<kFactor, 1, 4, 6, 8, 12>(group, lanes);
  if (operation == kSubstitute) return sized<kSubstitute, 4, 6, 8, 12>(group, lanes);
  return sized<kSubstituteTransposed>(group, lanes);
}

struct Refusal {
  std::string reason;
};

void require(bool holds, const char* what) {
  if (!holds) throw Refusal{what};
}

// An array of a call, and where each of the call's instances under vmap starts in it.
class Operand {
 public:
  Operand(ffi::AnyBuffer buffer, ffi::Span<const int64_t> leading, std::vector<Index> own)
      : data_(static_cast<double*>(buffer.untyped_data())), given_(buffer.dimensions()),
        leading_(leading) {
    require(buffer.element_type() == ffi::F64, "every array must be float64");
    require(given_.size() == leading.size() + own.size(), "an array has the wrong rank");
    for (size_t axis = 0; axis < leading.size(); ++axis)
      require(given_[axis] == leading[axis] || given_[axis] == 1, "leading axes must broadcast");
    for (size_t axis = 0; axis < own.size(); ++axis) {
      require(given_[leading.size() + axis] == own[axis], "an array has the wrong shape");
      length_ *= own[axis];
    }
  }

  bool is_whole() const { return std::equal(leading_.begin(), leading_.end(), given_.begin()); }

  double* start(Index instance) const {
    Index place = 0, stride = length_;
    for (size_t axis = leading_.size(); axis--; instance /= leading_[axis]) {
      place += instance % given_[axis] * stride;
      stride *= given_[axis];
    }
    return data_ + place;
  }

 private:
  double* data_;
  ffi::Span<const int64_t> given_, leading_;
  Index length_ = 1;
};

std::vector<Band> read_bands(ffi::Span<const int32_t> numbers, int32_t weights, size_t arrays) {
  require(numbers.size() % 5 == 0 && numbers.size() <= 5 * kMostBands, "bands are malformed");
  std::vector<Band> bands;
  for (const int32_t* at = numbers.begin(); at < numbers.end(); at += 5) {
    const Band band = {at[0], at[1], at[2], at[3], at[4]};
    require(band.kind >= kUp && band.kind <= kDown, "a band names no block");
    require(band.offset == kColumn || (band.offset >= -kReach && band.offset <= kReach),
            "a diagonal is too far from the main one");
    require(band.skips_first_column == 0 || band.skips_first_column == 1, "bands are malformed");
    require(band.weights >= 1 && band.weights <= weights && band.values > weights &&
                static_cast<size_t>(band.values) < arrays,
            "a band names no array");
    bands.push_back(band);
  }
  return bands;
}

// `system` is the heights, `weights` arrays of weights, and then the bands' values.
void run_call(Operation operation, ffi::AnyBuffer inverses, ffi::AnyBuffer rows,
              ffi::AnyBuffer extra, ffi::RemainingArgs system, ffi::Span<const int32_t> bands,
              int32_t weights, int32_t most_lanes) {
  const auto shape = rows.dimensions();
  require(shape.size() >= 3 && system.size() >= 1, "an array has the wrong rank");
  const auto leading = shape.first(shape.size() - 3);
  const Index levels = shape.end()[-3], size = shape.end()[-2], batch = shape.end()[-1];
  require(size >= 1 && size <= kMostSize, "the size of a block is out of range");

  std::vector<Operand> operands;
  for (size_t k = 0; k < system.size(); ++k) {
    const auto buffer = system.get<ffi::AnyBuffer>(k);
    require(buffer.has_value(), "an argument is no array");
    const Index length = static_cast<int64_t>(k) <= weights ? levels : size;
    operands.emplace_back(*buffer, leading, k ? std::vector{length, batch} : std::vector{batch});
  }
  const Operand of_inverses(inverses, leading, {levels, size, size, batch});
  const Operand of_rows(rows, leading, {levels, size, batch});
  const Operand of_extra = operation == kFactor ? Operand(extra, leading, {levels, batch})
                                                : Operand(extra, leading, {levels, size, batch});
  require(operation != kFactor || (of_inverses.is_whole() && of_extra.is_whole()),
          "a result has the wrong shape");

  Group group{levels, static_cast<int>(size), true,
              read_bands(bands, weights, system.size()), std::vector<View>(system.size()), {}, {}, {}, {}, 0};
  const int lanes = std::min(widest_lanes(), most_lanes >= 8 ? 8 : most_lanes >= 4 ? 4 : 2);
  const Routine routine = choose(operation, group, lanes);
  Index instances = 1;
  for (const int64_t length : leading) instances *= length;

  auto place = [&](int lane, Index instance, Index point) {
    auto aim = [&](View& view, const Operand& operand, Index step, Index stride) {
      view.at[lane] = operand.start(instance) + point * step, view.stride = stride;
    };
    for (size_t k = 0; k < operands.size(); ++k) aim(group.views[k], operands[k], 1, batch);
    aim(group.rows, of_rows, 1, batch);
    aim(group.extra, of_extra, 1, batch);
    aim(group.inverses, of_inverses, levels * size * size, 1);
  };
  const Index rest = batch % lanes;
  for (Index point = 0; point < batch - rest; point += lanes)
    for (Index instance = 0; instance < instances; ++instance) {
      place(0, instance, point);
      routine(group);
    }
  // The points that fill no vector share one with those of other instances. The last is repeated.
  group.adjacent = false;
  for (Index first = 0, count = rest * instances; first < count; first += lanes) {
    for (int lane = 0; lane < lanes; ++lane) {
      const Index number = std::min(first + lane, count - 1);
      place(lane, number / rest, batch - rest + number % rest);
    }
    routine(group);
  }
}

template <typename... Arguments>
ffi::Error guarded(Arguments... arguments) {
  try {
    run_call(arguments...);
  } catch (const Refusal& refusal) {
    return ffi::Error::InvalidArgument("qbdjax kernel: " + refusal.reason);
  } catch (const std::bad_alloc&) {
    return ffi::Error(ffi::ErrorCode::kResourceExhausted, "qbdjax kernel: out of memory");
  }
  return ffi::Error::Success();
}

using Result = ffi::Result<ffi::AnyBuffer>;
using Numbers = ffi::Span<const int32_t>;

ffi::Error factor(ffi::RemainingArgs system, Result inverses, Result rows, Result shrinks,
                  Numbers bands, int32_t weights, int32_t most_lanes) {
  return guarded(kFactor, *inverses, *rows, *shrinks, system, bands, weights, most_lanes);
}

ffi::Error substitute(ffi::AnyBuffer inverses, ffi::AnyBuffer right, ffi::RemainingArgs system,
                      Result rows, bool transposed, Numbers bands, int32_t weights,
                      int32_t most_lanes) {
  const Operation operation = transposed ? kSubstituteTransposed : kSubstitute;
  return guarded(operation, inverses, *rows, right, system, bands, weights, most_lanes);
}

}  // namespace
}  // namespace qbdjax

#pragma GCC visibility push(default)

extern "C" int qbdjax_lanes() { return qbdjax::widest_lanes(); }

XLA_FFI_DEFINE_HANDLER_SYMBOL(qbdjax_factor, qbdjax::factor,
                              xla::ffi::Ffi::Bind()
                                  .RemainingArgs()
                                  .Ret<xla::ffi::AnyBuffer>()
                                  .Ret<xla::ffi::AnyBuffer>()
                                  .Ret<xla::ffi::AnyBuffer>()
                                  .Attr<qbdjax::Numbers>("bands")
                                  .Attr<int32_t>("weights")
                                  .Attr<int32_t>("most_lanes"));

XLA_FFI_DEFINE_HANDLER_SYMBOL(qbdjax_substitute, qbdjax::substitute,
                              xla::ffi::Ffi::Bind()
                                  .Arg<xla::ffi::AnyBuffer>()
                                  .Arg<xla::ffi::AnyBuffer>()
                                  .RemainingArgs()
                                  .Ret<xla::ffi::AnyBuffer>()
                                  .Attr<bool>("transposed")
                                  .Attr<qbdjax::Numbers>("bands")
                                  .Attr<int32_t>("weights")
                                  .Attr<int32_t>("most_lanes"));

#pragma GCC visibility pop
