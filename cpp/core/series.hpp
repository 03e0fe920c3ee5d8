// Trigonometric functions of strips, by polynomials that are worked out at compile time.
#pragma once

#include <array>
#include <numbers>

#include "core/strip.hpp"

namespace msso {

// Coefficients of 1, a^2, a^4 and so on.
inline constexpr int kSeriesTerms = 16;
using Series = std::array<double, kSeriesTerms>;

// Of cos(rate a) if `odd` is 0, and of sin(rate a) / (rate a) if it is 1.
constexpr Series taylor_series(int odd, double rate = 1) {
  Series series{1};
  for (int i = 1; i < kSeriesTerms; ++i) {
    series[i] = -series[i - 1] * rate * rate / ((2 * i - 1 + odd) * (2 * i + odd));
  }
  return series;
}

// Of atan(a) / a.
constexpr Series arctangent_series() {
  Series series{};
  for (int i = 0; i < kSeriesTerms; ++i) series[i] = (i % 2 ? -1.0 : 1.0) / (2 * i + 1);
  return series;
}

constexpr Series quotient(Series above, const Series& below) {
  for (int i = 0; i < kSeriesTerms; ++i) {
    above[i] /= below[0];
    for (int j = 1; i + j < kSeriesTerms; ++j) above[i + j] -= above[i] * below[j];
  }
  return above;
}

// The first `Terms` coefficients, after each later term has been traded for lower ones by taking off a
// Chebyshev polynomial. The error is then nearly the least possible for |a| <= radius, and zero at a = 0.
template <class R, int Terms>
constexpr std::array<R, Terms> economised(Series series, double radius) {
  for (int n = kSeriesTerms - 1; n >= Terms; --n) {
    const int degree = 2 * n - 1;  // takes off a T_degree(a / radius), whose lowest term is a^2
    double term = series[n];
    for (int i = 0; i < n; ++i) {
      series[n - i] -= term;
      term *= -radius * radius * (degree - 2 * i) * (degree - 2 * i - 1) / (4.0 * (i + 1) * (degree - i - 1));
    }
  }
  std::array<R, Terms> kept{};
  for (int i = 0; i < Terms; ++i) kept[i] = R(series[i]);
  return kept;
}

template <class R, std::size_t Terms>
[[gnu::always_inline]] inline Strip<R> polynomial(const std::array<R, Terms>& coefficients,
                                                  const Strip<R>& square) {
  Strip<R> value = Strip<R>::filled(coefficients[Terms - 1]);
#pragma GCC unroll 16
  for (int i = Terms - 2; i >= 0; --i) value = value * square + coefficients[i];
  return value;
}

// exp(2 pi j cycles), to a few units of rounding.
template <class R>
[[gnu::always_inline]] inline ComplexStrip<R> phasor(const Strip<R>& cycles) {
  constexpr bool single = sizeof(R) == 4;
  constexpr R rounder = single ? 0x1.8p23 : 0x1.8p52;  // adding it leaves no fraction bits
  constexpr auto scaled = [](int odd, double factor) {
    Series series = taylor_series(odd, std::numbers::pi);
    for (double& term : series) term *= factor * std::numbers::sqrt2;
    return economised<R, single ? 5 : 9>(series, 0.5);
  };
  static constexpr auto cosines = scaled(0, 1), sines = scaled(1, std::numbers::pi);
  const Strip<R> rest = cycles - ((cycles + rounder) - rounder), square = rest * rest;
  // The cosine and sine of half the angle, each times sqrt 2.
  const Strip<R> c = polynomial(cosines, square), s = rest * polynomial(sines, square);
  return {1 - s * s, s * c};
}

}  // namespace msso
