// Products with a few long rows. Four rows share each pass over the vector, which saves most of its loads and
// stores.
#pragma once

#include <algorithm>

#include "core/level1.hpp"

namespace msso {

inline constexpr Index kRowsInPass = 4;

// products[i] = sum conj(rows[i]) vector
template <class T>
void dot_rows(Matrix<const T> rows, const T* vector, T* products) {
  using R = Real<T>;
  constexpr Index step = kVectorBytes / sizeof(T);
  const auto [count, length] = rows.shape;
  Index first = 0;
  for (; first + kRowsInPass <= count; first += kRowsInPass) {
    Pack<R> straight[kRowsInPass] = {}, crossed[kRowsInPass] = {};
    Index m = 0;
    for (; m + step <= length; m += step) {
      const Pack<R> y = load(reinterpret_cast<const R*>(vector + m));
#pragma GCC unroll 4
      for (Index i = 0; i < kRowsInPass; ++i) {
        const Pack<R> x = in_register<R>(load(reinterpret_cast<const R*>(&rows[first + i][m])));
        straight[i] += x * y;
        if constexpr (is_complex<T>) crossed[i] += x * swap_pairs<R>(y);
      }
    }
#pragma GCC unroll 4
    for (Index i = 0; i < kRowsInPass; ++i) {
      T total = dot_of_lanes<T>(straight[i], crossed[i]);
      for (Index rest = m; rest < length; ++rest) total += conjugate(rows[first + i][rest]) * vector[rest];
      products[first + i] = total;
    }
  }
  for (; first < count; ++first) products[first] = dot(rows[first].data, vector, length);
}

// vector += sum_i factors[i] rows[i]. A pass whose factors are all zero is skipped.
template <class T>
void add_rows(const T* factors, Matrix<const T> rows, T* vector) {
  using R = Real<T>;
  constexpr Index step = kVectorBytes / sizeof(T);
  const auto [count, length] = rows.shape;
  Index first = 0;
  for (; first + kRowsInPass <= count; first += kRowsInPass) {
    if (std::count(factors + first, factors + first + kRowsInPass, T(0)) == kRowsInPass) continue;
    T factor[kRowsInPass];
    std::copy_n(factors + first, kRowsInPass, factor);
    Index m = 0;
    for (; m + step <= length; m += step) {
      Pack<R> straight = load(reinterpret_cast<R*>(vector + m)), crossed = {};
#pragma GCC unroll 4
      for (Index i = 0; i < kRowsInPass; ++i) {
        const Pack<R> x = in_register<R>(load(reinterpret_cast<const R*>(&rows[first + i][m])));
        straight += x * std::real(factor[i]);
        if constexpr (is_complex<T>) crossed += x * std::imag(factor[i]);
      }
      if constexpr (is_complex<T>) straight += times_j<R>(crossed);
      store(reinterpret_cast<R*>(vector + m), straight);
    }
    for (; m < length; ++m) {
      for (Index i = 0; i < kRowsInPass; ++i) vector[m] += factor[i] * rows[first + i][m];
    }
  }
  for (; first < count; ++first) {
    if (factors[first] != T(0)) add_scaled(factors[first], rows[first].data, vector, length);
  }
}

}  // namespace msso
