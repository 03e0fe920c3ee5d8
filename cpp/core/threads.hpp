// A pool of threads that all kernels share.
#pragma once

#include "core/view.hpp"

namespace msso {

void run_tasks(Index count, int threads, void (*call)(const void*, Index), const void* task);

// Calls task(0) ... task(count - 1) on up to `threads` threads. Kernels split their work by its size alone,
// so that results do not depend on the thread count. A nested or concurrent call runs on its caller's thread.
template <class Task>
void parallel_for(Index count, int threads, const Task& task) {
  run_tasks(count, threads, [](const void* self, Index i) { (*static_cast<const Task*>(self))(i); }, &task);
}

inline Index chunks_of(Index count, Index chunk) { return (count + chunk - 1) / chunk; }

}  // namespace msso
