// Lets the host program stop a long kernel.
#pragma once

#include <chrono>

namespace msso {

// Throws if the user has asked to stop. Set once, by the host program.
inline void (*interrupt_hook)() = nullptr;
inline thread_local bool is_worker_thread = false;

// Cheap enough for every outer iteration: the hook itself runs at most ten times a second.
inline void check_interrupt() {
  using Clock = std::chrono::steady_clock;
  static thread_local Clock::time_point last = Clock::now();
  if (is_worker_thread || !interrupt_hook || Clock::now() - last < std::chrono::milliseconds(100)) return;
  last = Clock::now();
  interrupt_hook();
}

}  // namespace msso
