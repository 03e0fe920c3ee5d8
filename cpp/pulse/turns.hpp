// One step of the Bloch equation on a strip of isochromats, and its adjoint.
//
// A step turns by twice the vector v = (across, along), of length h. Its spinor is (cos h + j s along,
// j s across) with s = sin(h) / h.
#pragma once

#include "core/series.hpp"

namespace msso {

// How long v may be. Each range has the shortest polynomials that hold to rounding there.
enum class Reach { kSmall, kMedium, kAny };
inline constexpr double kSmallTurn = 0.5, kMediumTurn = 1.6;

template <class R>
struct Spinor {
  Strip<R> a_real, a_imag, b_real, b_imag;
};

// The slope of a cost along a small turn, about x, y and z, that is added after a step.
template <class R>
struct Torque {
  Strip<R> x, y, z;
};

// Of (1 - cos 2h) / (2 h^2) if `odd` is 0, and of (1 - sin(2h) / (2h)) / h^2 if it is 1.
constexpr Series rodrigues_series(int odd) {
  const Series whole = taylor_series(odd, 2);
  Series series{};
  for (int i = 1; i < kSeriesTerms; ++i) series[i - 1] = -whole[i] / (2 - odd);
  return series;
}

template <class R, Reach Range>
struct TurnFunctions {
  static constexpr bool kSingle = sizeof(R) == 4, kSmall = Range == Reach::kSmall;
  static constexpr double kLongest = kSmall ? kSmallTurn : kMediumTurn;
  static constexpr int kTerms = kSmall ? (kSingle ? 4 : 7) : (kSingle ? 6 : 11);
  static constexpr auto kCosine = economised<R, kTerms>(taylor_series(0), kLongest);
  static constexpr auto kSinc = economised<R, kTerms - 1>(taylor_series(1), kLongest);
  static constexpr auto kEven = economised<R, kTerms>(rodrigues_series(0), kLongest);
  static constexpr auto kOdd = economised<R, kTerms>(rodrigues_series(1), kLongest);

  // cos h and sin(h) / h, from h^2.
  [[gnu::always_inline]] static std::pair<Strip<R>, Strip<R>> of_spinor(const Strip<R>& square) {
    if constexpr (Range == Reach::kAny) {
      const Strip<R> length = (square + R(1e-30)).root();
      const auto [cosine, sine] = phasor(length * R(0.5 / std::numbers::pi));
      return {cosine, sine / length};
    } else {
      return {polynomial(kCosine, square), polynomial(kSinc, square)};
    }
  }

  // The two functions of `rodrigues_series`.
  [[gnu::always_inline]] static std::pair<Strip<R>, Strip<R>> of_vector(const Strip<R>& square) {
    if constexpr (Range == Reach::kAny) {
      const auto [cosine, sinc] = of_spinor(square);
      const Strip<R> direct = (1 - sinc * cosine) / (square + R(1e-30)), series = polynomial(kOdd, square);
      return {sinc * sinc, Strip<R>::of([&](Index h) { return square[h] > 1 ? direct[h] : series[h]; })};
    } else {
      return {polynomial(kEven, square), polynomial(kOdd, square)};
    }
  }
};

template <Reach Range, class R>
[[gnu::always_inline]] inline void turn(const ComplexStrip<R>& across, const Strip<R>& along,
                                        const Strip<R>& square, Spinor<R>& spinor) {
  const auto [cosine, sinc] = TurnFunctions<R, Range>::of_spinor(square);
#pragma GCC unroll 4
  for (Index h = 0; h < kStrip; ++h) {
    const Pack<R> c = cosine[h], x = sinc[h] * across.real[h], y = sinc[h] * across.imag[h];
    const Pack<R> z = sinc[h] * along[h];
    const Pack<R> ar = spinor.a_real[h], ai = spinor.a_imag[h], br = spinor.b_real[h], bi = spinor.b_imag[h];
    spinor.a_real[h] = c * ar - z * ai + y * br - x * bi;
    spinor.a_imag[h] = c * ai + z * ar + y * bi + x * br;
    spinor.b_real[h] = c * br + z * bi - y * ar - x * ai;
    spinor.b_imag[h] = c * bi - z * br - y * ai + x * ar;
  }
}

// Takes the torque from after the step to before it. Its mean on the way is the slope along v: the part
// across is added to `across_slope`, and the part along is returned. No spinor is needed, so none is stored.
template <Reach Range, class R>
[[gnu::always_inline]] inline Strip<R> turn_back(const ComplexStrip<R>& across, const Strip<R>& along,
                                                 const Strip<R>& square, Torque<R>& torque,
                                                 ComplexStrip<R>& across_slope) {
  const auto [even, odd] = TurnFunctions<R, Range>::of_vector(square);
  Strip<R> along_slope;
#pragma GCC unroll 4
  for (Index h = 0; h < kStrip; ++h) {
    const Pack<R> x = across.real[h], y = across.imag[h], z = along[h];
    const Pack<R> lx = torque.x[h], ly = torque.y[h], lz = torque.z[h];
    const Pack<R> ux = y * lz - z * ly, uy = z * lx - x * lz, uz = x * ly - y * lx;  // v x torque
    const Pack<R> wx = y * uz - z * uy, wy = z * ux - x * uz, wz = x * uy - y * ux;  // v x that
    across_slope.real[h] += lx + even[h] * ux + odd[h] * wx;
    across_slope.imag[h] += ly + even[h] * uy + odd[h] * wy;
    along_slope[h] = lz + even[h] * uz + odd[h] * wz;
    const Pack<R> first = 2 - 2 * square[h] * odd[h], second = even[h] + even[h];
    torque.x[h] = lx + first * ux + second * wx;
    torque.y[h] = ly + first * uy + second * wy;
    torque.z[h] = lz + first * uz + second * wz;
  }
  return along_slope;
}

}  // namespace msso
