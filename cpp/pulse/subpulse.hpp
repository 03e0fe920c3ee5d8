// The exact rotation of a symmetric sub-pulse off resonance, and how it changes with the RF's strength.
#pragma once

#include "core/series.hpp"

namespace msso {

// The spinor of a sub-pulse whose field is F, in radians of half the flip angle, is (alpha, j gain F). Both
// depend on F through u = |F|^2 alone.
template <class R>
struct SubPulseTurn {
  ComplexStrip<R> alpha, alpha_slope;
  Strip<R> gain, gain_slope;
};

// cos(h), sin(h) / h, and the slope of the latter along h^2.
template <class R>
struct HalfTurn {
  Strip<R> cosine, sinc, slope;
};

// Takes h^2, and no root: beyond the series' reach, the angle is halved and then doubled again.
template <class R>
[[gnu::always_inline]] inline HalfTurn<R> half_turn(Strip<R> square) {
  constexpr int terms = sizeof(R) == 4 ? 6 : 10;
  static constexpr auto series = economised<R, terms>(taylor_series(1), 2.0);
  const auto larger = [](Pack<R> a, Pack<R> b) { return a > b ? a : b; };
  R most = largest<R>(larger(larger(square[0], square[1]), larger(square[2], square[3])));
  int halvings = 0;
  for (; most > 4 && halvings < 60; most /= 4, ++halvings) square = square * R(0.25);

  Strip<R> slope = Strip<R>::filled(series[terms - 1]), sinc = slope * square + series[terms - 2];
#pragma GCC unroll 8
  for (int i = terms - 3; i >= 0; --i) {
    slope = slope * square + sinc;
    sinc = sinc * square + series[i];
  }
  Strip<R> cosine = sinc + (square + square) * slope;
  for (; halvings > 0; --halvings) {
    const Strip<R> sine_over = sinc * sinc;
    slope = slope * cosine * R(0.25) - sine_over * R(0.125);
    sinc = sinc * cosine;
    cosine = 1 - (square + square) * sine_over;
    square = square * R(4);
  }
  return {cosine, sinc, slope};
}

// Of a rectangle. `along` is half the angle of free precession during it.
template <class R>
[[gnu::always_inline]] inline void hard_turn(const Strip<R>& u, const Strip<R>& along,
                                             SubPulseTurn<R>& turn) {
  const auto [cosine, sinc, slope] = half_turn(u + along * along);
  turn = {{cosine, along * sinc}, {sinc * R(-0.5), along * slope}, sinc, slope};
}

// Of equally long rectangles with the given shares of the area, and then the same in reverse. Each step's
// matrix is symmetric, so the second half is the transpose of the first. The half's spinor is (a, j b |F|).
template <class R>
void shaped_turn(const Strip<R>& u, const Strip<R>& along, Vector<const R> shares, SubPulseTurn<R>& turn) {
  const Strip<R> drift = along * (R(0.5) / R(shares.size()));
  ComplexStrip<R> a{Strip<R>::filled(1), {}}, b{}, a_slope{}, b_slope{};
  for (Index n = 0; n < shares.size(); ++n) {
    const R share = shares[n], square = share * share;
    const auto [cosine, sinc, slope] = half_turn(u * square + drift * drift);
    const ComplexStrip<R> step{cosine, drift * sinc},
        step_slope{sinc * (-square / 2), drift * slope * square};
    const Strip<R> gain = sinc * share, gain_slope = slope * (share * square), coupling = u * gain;
    const ComplexStrip<R> next_a = step * a - coupling * b;
    const ComplexStrip<R> next_slope =
        step * a_slope + step_slope * a - (gain + u * gain_slope) * b - coupling * b_slope;
    b_slope = gain_slope * a + gain * a_slope + step_slope.conj() * b + step.conj() * b_slope;
    b = gain * a + step.conj() * b;
    a = next_a;
    a_slope = next_slope;
  }
  turn.alpha = a * a - u * (b * b);
  turn.alpha_slope = Strip<R>::filled(2) * (a * a_slope - u * (b * b_slope)) - b * b;
  turn.gain = inner(a, b) * R(2);
  turn.gain_slope = (inner(a_slope, b) + inner(a, b_slope)) * R(2);
}

}  // namespace msso
