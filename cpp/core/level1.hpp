// Inner products and vector updates, inlined because a BLAS call costs more than a short vector does.
#pragma once

#include "core/scalar.hpp"
#include "core/simd.hpp"

namespace msso {

// sum conj(a) b, from the lanes of a b and of a swap_pairs(b).
template <class T>
T dot_of_lanes(Pack<Real<T>> straight, Pack<Real<T>> crossed) {
  T total = sum<Real<T>>(straight);
  if constexpr (is_complex<T>) {
    const auto [even, odd] = sum_pairs<Real<T>>(crossed);
    total.imag(even - odd);
  }
  return total;
}

// sum conj(a) b
template <class T>
T dot(const T* a, const T* b, Index count) {
  using R = Real<T>;
  constexpr Index lanes = kLanes<R>, step = kVectorBytes / sizeof(T);
  const R *x = reinterpret_cast<const R*>(a), *y = reinterpret_cast<const R*>(b);
  Pack<R> straight[4] = {}, crossed[4] = {};
  const auto add = [&](int chain) {
    straight[chain] += load(x) * load(y);
    if constexpr (is_complex<T>) crossed[chain] += load(x) * swap_pairs<R>(load(y));
    x += lanes;
    y += lanes;
  };
  Index i = 0;
  for (; i + 4 * step <= count; i += 4 * step) {
    add(0);
    add(1);
    add(2);
    add(3);
  }
  for (; i + step <= count; i += step) add(0);
  T total = dot_of_lanes<T>((straight[0] + straight[1]) + (straight[2] + straight[3]),
                            (crossed[0] + crossed[1]) + (crossed[2] + crossed[3]));
  for (; i < count; ++i) total += conjugate(a[i]) * b[i];
  return total;
}

template <class T>
Real<T> energy(const T* a, Index count) {
  const auto* parts = reinterpret_cast<const Real<T>*>(a);
  return dot(parts, parts, count * (is_complex<T> ? 2 : 1));
}

// b += factor a
template <class T>
void add_scaled(T factor, const T* a, T* b, Index count) {
  using R = Real<T>;
  constexpr Index step = kVectorBytes / sizeof(T);
  const Pack<R> real = broadcast<R>(std::real(factor));
  const Pack<R> imag = alternate<R>(-std::imag(factor), std::imag(factor));
  Index i = 0;
  for (; i + step <= count; i += step) {
    const Pack<R> x = load(reinterpret_cast<const R*>(a + i));
    Pack<R> y = load(reinterpret_cast<R*>(b + i)) + real * x;
    if constexpr (is_complex<T>) y += imag * swap_pairs<R>(x);
    store(reinterpret_cast<R*>(b + i), y);
  }
  for (; i < count; ++i) b[i] += factor * a[i];
}

template <class T>
void scale(Real<T> factor, T* a, Index count) {
  for (Index i = 0; i < count; ++i) a[i] *= factor;
}

}  // namespace msso
