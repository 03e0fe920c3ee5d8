// The widest vector of the instruction set being compiled, and arithmetic on it.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>
#include <utility>

#include "core/view.hpp"

namespace msso {

#if defined(MSSO_VECTOR_BYTES)  // to test the code for vectors wider than the processor has
inline constexpr int kVectorBytes = MSSO_VECTOR_BYTES;
#elif defined(__AVX512F__)
inline constexpr int kVectorBytes = 64;
#elif defined(__AVX2__)
inline constexpr int kVectorBytes = 32;
#else
inline constexpr int kVectorBytes = 16;  // SSE2 or NEON
#endif

template <class R, int Bytes>
struct PackOf {
  typedef R type __attribute__((vector_size(Bytes)));
};
template <class R, int Bytes = kVectorBytes>
using Pack = typename PackOf<R, Bytes>::type;

template <class R>
inline constexpr Index kLanes = kVectorBytes / sizeof(R);

// A vector as the element of a container, which would drop the alignment of a bare one.
template <class R>
struct Slot {
  Pack<R> pack;
};

template <class R>
Pack<R> load(const R* source) {
  Pack<R> pack;
  std::memcpy(&pack, source, sizeof pack);
  return pack;
}

// Stops GCC from loading a vector again for each of its uses.
template <class R>
Pack<R> in_register(Pack<R> pack) {
#if defined(__x86_64__) && !defined(__clang__) && !defined(MSSO_VECTOR_BYTES)
  asm("" : "+v"(pack));
#endif
  return pack;
}

// Stops GCC from keeping copies of what is in memory already, which it would only spill.
inline void forget_memory() { asm volatile("" ::: "memory"); }

template <class R>
void store(R* target, Pack<R> pack) {
  std::memcpy(target, &pack, sizeof pack);
}

template <class R>
Pack<R> broadcast(R value) {
  return value - Pack<R>{};
}

// The sums of the even lanes and of the odd lanes.
template <class R, int Bytes = kVectorBytes>
std::pair<R, R> sum_pairs(Pack<R, Bytes> pack) {
  if constexpr (Bytes == 2 * sizeof(R)) {
    return {R(pack[0]), R(pack[1])};
  } else {
    Pack<R, Bytes / 2> halves[2];
    std::memcpy(halves, &pack, Bytes);
    return sum_pairs<R, Bytes / 2>(halves[0] + halves[1]);
  }
}

template <class R, int Bytes = kVectorBytes>
R largest(Pack<R, Bytes> pack) {
  if constexpr (Bytes == 2 * sizeof(R)) {
    return pack[0] > pack[1] ? pack[0] : pack[1];
  } else {
    Pack<R, Bytes / 2> halves[2];
    std::memcpy(halves, &pack, Bytes);
    return largest<R, Bytes / 2>(halves[0] > halves[1] ? halves[0] : halves[1]);
  }
}

template <class R>
R sum(Pack<R> pack) {
  const auto [even, odd] = sum_pairs<R>(pack);
  return even + odd;
}

// Lane i is lane `(i & Keep) ^ Flip` of the pack.
template <std::size_t Keep, std::size_t Flip, class R, std::size_t... I>
Pack<R> shuffled(Pack<R> pack, std::index_sequence<I...>) {
  return Pack<R>{pack[(I & Keep) ^ Flip]...};
}

// Exchanges the real and imaginary parts of interleaved complex numbers.
template <class R>
Pack<R> swap_pairs(Pack<R> pack) {
  return shuffled<~std::size_t(0), 1, R>(pack, std::make_index_sequence<kLanes<R>>{});
}

// The real parts of interleaved complex numbers, each twice; for `Part` 1 the imaginary parts.
template <int Part, class R>
Pack<R> repeat_pairs(Pack<R> pack) {
  return shuffled<~std::size_t(1), Part, R>(pack, std::make_index_sequence<kLanes<R>>{});
}

template <class R>
Pack<R> alternate(R even, R odd) {
  return shuffled<1, 0, R>(Pack<R>{even, odd}, std::make_index_sequence<kLanes<R>>{});
}

// Interleaved complex numbers times j. The sign is flipped as a bit, which takes no multiplier.
template <class R>
Pack<R> times_j(Pack<R> pack) {
  using Bits = decltype(pack < pack);
  return Pack<R>(Bits(swap_pairs<R>(pack)) ^ Bits(alternate<R>(-0.0, 0.0)));
}

template <class R>
Pack<R> square_root(Pack<R> pack) {
  R lanes[kLanes<R>];
  store(lanes, pack);
#pragma omp simd
  for (Index i = 0; i < kLanes<R>; ++i) lanes[i] = std::sqrt(lanes[i]);
  return load(lanes);
}

}  // namespace msso
