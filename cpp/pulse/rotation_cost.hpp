// The cost of a spokes pulse at any flip angle, from exact rotations.
#pragma once

#include <limits>
#include <tuple>

#include "pulse/subpulse.hpp"
#include "pulse/tiled_cost.hpp"

namespace msso {

// The shares of the first half of a sub-pulse (none for a rectangle), its duration, and the misfit's weight
// and aversion.
template <class R>
using SubPulseModel = std::tuple<Vector<const R>, double, double, double>;

// Each pixel's spinor (a, j b) goes through the sub-pulses from (1, 0). The fields are in radians of half the
// flip angle, and the delays count only the pauses. The target's rows are its spinor, Re b, Im b and a, times
// the root of the pixel's weight. The misfit is the weighted sum of squared angles between the magnetisation
// and its target; with a free phase, between their flip angles. Each square s counts as s (1 + aversion s).
template <class R>
class RotationCost : public TiledCost<R, RotationCost<R>> {
  using Base = TiledCost<R, RotationCost>;
  using Base::axes_, Base::channels_, Base::count_, Base::free_phase_, Base::turning_;
  friend Base;

 public:
  RotationCost(Cube<const R> tiles, Vector<const R> penalty, Vector<const R> delays, bool free_phase,
               SubPulseModel<R> subpulse, int threads)
      : Base(tiles, penalty, delays, free_phase, threads),
        shares_(std::get<0>(subpulse)),
        precession_(R(std::numbers::pi * std::get<1>(subpulse))),
        weight_(R(std::get<2>(subpulse))),
        aversion_(R(std::get<3>(subpulse))) {}

 private:
  using V = Pack<R>;
  using C = ComplexStrip<R>;
  struct Z {
    V real, imag;
  };
  struct Step {
    C phasor, a, b;  // the spinor before the step
    SubPulseTurn<R> turn;
  };
  static constexpr Index kTargetRows = 3, kScratch = 1 + sizeof(Step) / sizeof(C);

  [[gnu::always_inline]] static Z at(const C& strip, Index h) { return {strip.real[h], strip.imag[h]}; }
  [[gnu::always_inline]] static void put(C& strip, Index h, Z z) {
    strip.real[h] = z.real;
    strip.imag[h] = z.imag;
  }

  void add_strip(StripRows<R> rows, const R* next, typename Base::Part& part) const {
    C* fields = part.scratch.data();
    Step* steps = reinterpret_cast<Step*>(fields + count_);
    const StripRows<R> places{rows.first + 3 * channels_ * Base::kTile, Base::kTile};

    excite<R>(rows, this->factors_, fields);
    for (Index k = 0; k < count_; ++k) {
      const Strip<R> u = inner(fields[k], fields[k]), along = places[axes_] * precession_;
      if (shares_.size()) {
        shaped_turn(u, along, shares_, steps[k].turn);
      } else {
        hard_turn(u, along, steps[k].turn);
      }
    }
    for (Index k = 0; k < turning_; ++k) {
      steps[k].phasor = this->phasor_of(k, places);
      fields[k] = steps[k].phasor * fields[k];
    }

    C a = steps[0].turn.alpha, b = steps[0].turn.gain * fields[0];
    steps[0].a = {Strip<R>::filled(1), {}};
    steps[0].b = {};
    for (Index k = 1; k < count_; ++k) rotate(fields[k], steps[k], a, b);
    part.sums.back().pack += misfit(places, a, b);
    for (Index k = count_ - 1; k >= 0; --k) {
      const Strip<R> turn = pull_back(steps[k], fields[k], a, b);
      if (k >= turning_) continue;
      this->add_turn(k, turn, places, part);
      fields[k] = steps[k].phasor.conj() * fields[k];
    }
    this->add_shares(rows, next, fields, part);
  }

  // One vector at a time here and below, as a strip of spinors would spill.
  [[gnu::always_inline]] static void rotate(const C& field, Step& step, C& a, C& b) {
#pragma GCC unroll 4
    for (Index h = 0; h < kStrip; ++h) {
      const auto [c, s] = at(step.turn.alpha, h);
      const auto [ar, ai] = at(a, h);
      const auto [br, bi] = at(b, h);
      const V x = step.turn.gain[h] * field.real[h], y = step.turn.gain[h] * field.imag[h];
      put(step.a, h, {ar, ai});
      put(step.b, h, {br, bi});
      put(a, h, {c * ar - s * ai - x * br - y * bi, c * ai + s * ar - x * bi + y * br});
      put(b, h, {c * br + s * bi + x * ar - y * ai, c * bi - s * br + x * ai + y * ar});
    }
  }

  // (p, q) is half the slope along the spinor after the step, and becomes that before it. The field becomes
  // half the slope along itself. Returns that along its phase.
  [[gnu::always_inline]] static Strip<R> pull_back(const Step& step, C& field, C& p, C& q) {
    Strip<R> turn;
#pragma GCC unroll 4
    for (Index h = 0; h < kStrip; ++h) {
      const auto [pr, pi] = at(p, h);
      const auto [qr, qi] = at(q, h);
      const auto [ar, ai] = at(step.a, h);
      const auto [br, bi] = at(step.b, h);
      const auto [fr, fi] = at(field, h);
      const V gain = step.turn.gain[h];
      const Z alpha{pr * ar + pi * ai + qr * br + qi * bi, pi * ar - pr * ai + qr * bi - qi * br};
      const Z beta{qr * ar + qi * ai - pr * br - pi * bi, qi * ar - qr * ai - pr * bi + pi * br};
      V strength = alpha.real * step.turn.alpha_slope.real[h] + alpha.imag * step.turn.alpha_slope.imag[h] +
                   (beta.real * fr + beta.imag * fi) * step.turn.gain_slope[h];
      strength += strength;
      put(field, h, {gain * beta.real + strength * fr, gain * beta.imag + strength * fi});
      const V x = gain * fr, y = gain * fi;
      turn[h] = x * beta.imag - y * beta.real;
      const auto [c, s] = at(step.turn.alpha, h);
      put(p, h, {c * pr + s * pi + x * qr + y * qi, c * pi - s * pr + x * qi - y * qr});
      put(q, h, {c * qr - s * qi - x * pr + y * pi, c * qi + s * qr - x * pi - y * pr});
    }
    return turn;
  }

  // Replaces the spinor by half the slope of the misfit along it, and returns the misfit.
  [[gnu::always_inline]] V misfit(StripRows<R> places, C& a, C& b) const {
    const C scaled_b{places[axes_ + 1], places[axes_ + 2]};
    const Strip<R> scaled_a = places[axes_ + 3];
    const Strip<R> importance = scaled_a * scaled_a + inner(scaled_b, scaled_b);
    const Strip<R> inverse = 1 / importance.root();
    const C goal_b = inverse * scaled_b;
    const Strip<R> goal_a = inverse * scaled_a;
    if (!free_phase_) {  // turns the target to the z axis
      const C turned = goal_a * a + goal_b.conj() * b;
      b = goal_a * b - goal_b * a;
      a = turned;
    }
    // Where a part is zero any direction is as steep, and the nudge picks one.
    const R nudge = std::sqrt(std::numeric_limits<R>::min()) * 4;
    a.real = a.real + nudge;
    b.real = b.real + nudge;
    const Strip<R> up = inner(a, a).root(), down = inner(b, b).root();
    const Strip<R> angle =
        free_phase_ ? twice_angle(up * goal_a + down * goal_b.real, down * goal_a - up * goal_b.real)
                    : twice_angle(up, down);
    const Strip<R> square = angle * angle, growth = square * aversion_;
    const Strip<R> slope =
        importance * angle * (growth + growth + R(1)) * (2 * weight_) / (up * down + nudge * nudge);
    a = (slope * down * down * R(-1)) * a;
    b = (slope * up * up) * b;
    if (!free_phase_) {
      const C turned = goal_a * a - goal_b.conj() * b;
      b = goal_a * b + goal_b * a;
      a = turned;
    }
    return (importance * square * (growth + R(1))).total() * weight_;
  }

  // 2 atan2(y, x) on the right half of the unit circle, from the tangent of a quarter of that.
  [[gnu::always_inline]] static Strip<R> twice_angle(const Strip<R>& x, const Strip<R>& y) {
    static constexpr auto series = economised<R, sizeof(R) == 4 ? 5 : 11>(arctangent_series(), 0.4143);
    const Strip<R> above = x + R(1), tangent = y / (above + (above + above).root());
    return tangent * R(8) * polynomial(series, tangent * tangent);
  }

  Vector<const R> shares_;
  R precession_, weight_, aversion_;
};

}  // namespace msso
