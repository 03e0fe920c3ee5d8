// The product of a few rows with a large matrix. BLAS would first pack that matrix, which takes as long as
// the arithmetic does; this reads it once, where it lies.
#pragma once

#include <algorithm>

#include "core/scalar.hpp"
#include "core/simd.hpp"

namespace msso {

inline constexpr Index kSkinnyRows = 12;  // beyond this, packing pays

// Adds a b to c, on `Rows` rows of c and `Packs` vectors of its columns. b and c share a stride. What lies
// `ahead` elements further on in b is fetched meanwhile.
template <Index Rows, Index Packs, class T>
[[gnu::always_inline]] inline void add_tile(const T* a, Index a_stride, const T* b, T* c, Index stride,
                                            Index depth, Index ahead) {
  using R = Real<T>;
  constexpr Index step = kVectorBytes / sizeof(T);
  Pack<R> sums[Rows][Packs];
#pragma GCC unroll 16
  for (Index i = 0; i < Rows * Packs; ++i) {
    sums[i / Packs][i % Packs] = load(reinterpret_cast<R*>(c + i / Packs * stride + i % Packs * step));
  }
  for (Index m = 0; m < depth; ++m, b += stride) {
    Pack<R> straight[Packs], turned[Packs];  // b, and j b
#pragma GCC unroll 4
    for (Index h = 0; h < Packs; ++h) {
      if (h * kVectorBytes % 64 == 0) __builtin_prefetch(b + h * step + ahead, 0, 2);
      straight[h] = in_register<R>(load(reinterpret_cast<const R*>(b + h * step)));
      turned[h] = times_j<R>(straight[h]);
    }
#pragma GCC unroll 16
    for (Index i = 0; i < Rows * Packs; ++i) {
      const T& factor = a[i / Packs * a_stride + m];
      sums[i / Packs][i % Packs] += straight[i % Packs] * std::real(factor);
      if constexpr (is_complex<T>) sums[i / Packs][i % Packs] += turned[i % Packs] * std::imag(factor);
    }
  }
#pragma GCC unroll 16
  for (Index i = 0; i < Rows * Packs; ++i) {
    store(reinterpret_cast<R*>(c + i / Packs * stride + i % Packs * step), sums[i / Packs][i % Packs]);
  }
}

// c = a b
template <class T>
void multiply_skinny(Matrix<const T> a, Matrix<const T> b, Matrix<T> c) {
  constexpr Index step = kVectorBytes / sizeof(T), band = 16;
  const Index rows = a.shape[0], length = b.shape[0], count = b.shape[1];
  require_shape(a, rows, length);
  require_shape(c, rows, count);
  std::fill_n(c.data, c.size(), T(0));
  for (Index first = 0; first < length; first += band) {
    const Index depth = std::min(band, length - first), ahead = first + 2 * band <= length ? band * count : 0;
    const auto add_columns = [&]<Index Packs>(Index n) {
      const auto add = [&]<Index Rows>(Index i) {
        add_tile<Rows, Packs>(&a[i][first], length, &b[first][n], &c[i][n], count, depth, ahead);
      };
      Index i = 0;
      for (; i + 4 <= rows; i += 4) add.template operator()<4>(i);
      for (; i + 2 <= rows; i += 2) add.template operator()<2>(i);
      if (i < rows) add.template operator()<1>(i);
    };
    constexpr Index packs = is_complex<T> ? 2 : 3;
    Index n = 0;
    for (; n + packs * step <= count; n += packs * step) add_columns.template operator()<packs>(n);
    for (; n + step <= count; n += step) add_columns.template operator()<1>(n);
    for (; n < count; ++n) {
      for (Index i = 0; i < rows; ++i) {
        T total = c[i][n];
        for (Index m = first; m < first + depth; ++m) total += a[i][m] * b[m][n];
        c[i][n] = total;
      }
    }
  }
}

}  // namespace msso
