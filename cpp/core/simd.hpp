// The widest vector of the instruction set being compiled, and arithmetic on it.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>
#include <numbers>
#include <utility>

#include "core/view.hpp"

namespace msso {

#if defined(__AVX512F__)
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

template <class R>
Pack<R> load(const R* source) {
  Pack<R> pack;
  std::memcpy(&pack, source, sizeof pack);
  return pack;
}

// Stops GCC from loading a vector again for each of its uses.
template <class R>
Pack<R> in_register(Pack<R> pack) {
#ifdef __x86_64__
  asm("" : "+v"(pack));
#endif
  return pack;
}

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
    return {pack[0], pack[1]};
  } else {
    Pack<R, Bytes / 2> halves[2];
    std::memcpy(halves, &pack, Bytes);
    return sum_pairs<R, Bytes / 2>(halves[0] + halves[1]);
  }
}

template <class R>
R sum(Pack<R> pack) {
  const auto [even, odd] = sum_pairs<R>(pack);
  return even + odd;
}

// Exchanges the real and imaginary parts of interleaved complex numbers.
template <class R>
Pack<R> swap_pairs(Pack<R> pack) {
  return [&]<std::size_t... I>(std::index_sequence<I...>) {
    return Pack<R>{pack[I ^ 1]...};
  }(std::make_index_sequence<kLanes<R>>{});
}

template <class R>
Pack<R> alternate(R even, R odd) {
  return [&]<std::size_t... I>(std::index_sequence<I...>) {
    return Pack<R>{(I % 2 ? odd : even)...};
  }(std::make_index_sequence<kLanes<R>>{});
}

template <class R>
Pack<R> square_root(Pack<R> pack) {
  R lanes[kLanes<R>];
  store(lanes, pack);
#pragma omp simd
  for (Index i = 0; i < kLanes<R>; ++i) lanes[i] = std::sqrt(lanes[i]);
  return load(lanes);
}

// Terms of the Taylor series of cos(a) (Odd = 0) or of sin(a) / a (Odd = 1), given a^2.
template <class R, int Odd, int Terms>
Pack<R> taylor(Pack<R> square) {
  static constexpr auto coefficients = [] {
    std::array<R, Terms> terms{};
    double term = 1;
    for (int i = 0; i < Terms; ++i) {
      terms[i] = R(term);
      term /= -(2.0 * i + 1 + Odd) * (2.0 * i + 2 + Odd);
    }
    return terms;
  }();
  Pack<R> value = broadcast(coefficients[Terms - 1]);
  for (int i = Terms - 2; i >= 0; --i) value = value * square + coefficients[i];
  return value;
}

// exp(2 pi j cycles), to a few units of rounding.
template <class R>
void phasor(Pack<R> cycles, Pack<R>& real, Pack<R>& imag) {
  constexpr bool single = sizeof(R) == 4;
  constexpr R rounder = single ? 0x1.8p23 : 0x1.8p52;  // adding it leaves no fraction bits
  const Pack<R> half_angle = (cycles - ((cycles + rounder) - rounder)) * std::numbers::pi_v<R>;
  const Pack<R> square = half_angle * half_angle;
  const Pack<R> cosine = taylor<R, 0, single ? 7 : 11>(square);
  const Pack<R> sine = half_angle * taylor<R, 1, single ? 6 : 11>(square);
  real = cosine * cosine - sine * sine;
  imag = (sine + sine) * cosine;
}

}  // namespace msso
