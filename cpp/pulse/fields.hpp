// The field sum_p maps[p] drive[p] on a strip of pixels, for many drives, and the adjoint of that product.
//
// A complex product takes three real ones (Gauss): for a map a + jb and a drive c + jd,
//   real = (a + b) c - b (c + d),   imaginary = (a + b) c + a (d - c).
// So P maps are 3 P rows: all a + b, all a, all b. Drives are as many rows of factors: c, d - c, -(c + d).
#pragma once

#include "core/scalar.hpp"
#include "core/strip.hpp"

namespace msso {

// Rows of one strip, `stride` numbers apart.
template <class R>
struct StripRows {
  const R* first;
  Index stride;
  Pack<R> operator()(Index row, Index h) const {
    return in_register<R>(load(first + row * stride + h * kLanes<R>));
  }
  Strip<R> operator[](Index row) const {
    return Strip<R>::of([&](Index h) { return load(first + row * stride + h * kLanes<R>); });
  }
};

// Sets the rows of channel p at pixel m.
inline void set_map(Matrix<double> rows, Index p, Index m, Complex map) {
  const Index channels = rows.shape[0] / 3;
  rows[p][m] = map.real() + map.imag();
  rows[channels + p][m] = map.real();
  rows[2 * channels + p][m] = map.imag();
}

// Sets the factors of channel p for the drive in column k.
template <class R>
void set_drive(Matrix<R> factors, Index p, Index k, R real, R imag) {
  const Index channels = factors.shape[0] / 3;
  factors[p][k] = real;
  factors[channels + p][k] = imag - real;
  factors[2 * channels + p][k] = -(real + imag);
}

// Calls work.operator()<size>(first) on groups that cover [0, count). Three strips fill the registers of
// AVX2. A lone drive is slow, so 4 is 2 + 2.
template <class Work>
[[gnu::always_inline]] inline void in_groups(Index count, const Work& work) {
  Index first = 0;
  for (; count - first > 4 || count - first == 3; first += 3) work.template operator()<3>(first);
  for (; count - first > 1; first += 2) work.template operator()<2>(first);
  if (first < count) work.template operator()<1>(first);
}

// Writes one field for each column of `factors`.
template <class R>
void excite(StripRows<R> maps, Matrix<const R> factors, ComplexStrip<R>* fields) {
  const Index channels = factors.shape[0] / 3, count = factors.shape[1];
  in_groups(count, [&]<Index Group>(Index k) {
    Strip<R> sums[Group] = {};
    const auto pass = [&](Index from) __attribute__((always_inline)) {
      for (Index row = from; row < from + channels; ++row) {
        const R* factor = &factors[row][k];
#pragma GCC unroll 4
        for (Index h = 0; h < kStrip; ++h) {
          const Pack<R> map = maps(row, h);
#pragma GCC unroll 3
          for (Index g = 0; g < Group; ++g) sums[g][h] += map * factor[g];
        }
      }
    };
    const auto each = [&](auto action) __attribute__((always_inline)) {
#pragma GCC unroll 12
      for (Index i = 0; i < Group * kStrip; ++i) {
        ComplexStrip<R>& field = fields[k + i / kStrip];
        action(sums[i / kStrip][i % kStrip], field.real[i % kStrip], field.imag[i % kStrip]);
      }
    };
    pass(0);
    each([](auto& sum, auto& real, auto&) { real = sum; });
    forget_memory();
    pass(channels);
    each([](auto& sum, auto& real, auto& imag) {
      imag = sum;
      sum = real;
    });
    pass(2 * channels);
    each([](auto& sum, auto& real, auto&) { real = sum; });
  });
}

// The adjoint: adds to `slopes`, which has the shape of the factors and is still to be summed over its lanes.
// With `Fetch`, it fetches the strip at `next` meanwhile.
template <bool Fetch, class R>
void add_adjoint(StripRows<R> maps, const R* next, const ComplexStrip<R>* fields, Index channels, Index count,
                 Pack<R>* slopes) {
  in_groups(count, [&]<Index Group>(Index k) {
    const auto pass = [&](Index from, auto part) __attribute__((always_inline)) {
      Strip<R> parts[Group];
#pragma GCC unroll 12
      for (Index i = 0; i < Group * kStrip; ++i) {
        const ComplexStrip<R>& field = fields[k + i / kStrip];
        parts[i / kStrip][i % kStrip] = part(field.real[i % kStrip], field.imag[i % kStrip]);
      }
      for (Index row = from; row < from + channels; ++row) {
        Pack<R>* slope = slopes + row * count + k;
        Pack<R> sums[Group];
#pragma GCC unroll 3
        for (Index g = 0; g < Group; ++g) sums[g] = slope[g];
#pragma GCC unroll 4
        for (Index h = 0; h < kStrip; ++h) {
          if (Fetch && h * kVectorBytes % 64 == 0) {
            __builtin_prefetch(next + row * maps.stride + h * kLanes<R>);
          }
          const Pack<R> map = maps(row, h);
#pragma GCC unroll 3
          for (Index g = 0; g < Group; ++g) sums[g] += map * parts[g][h];
        }
#pragma GCC unroll 3
        for (Index g = 0; g < Group; ++g) slope[g] = sums[g];
      }
    };
    pass(0, [](auto real, auto imag) { return real + imag; });
    pass(channels, [](auto, auto imag) { return imag; });
    pass(2 * channels, [](auto real, auto) { return real; });
  });
}

}  // namespace msso
