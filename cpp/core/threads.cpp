#include "core/threads.hpp"

#ifndef _WIN32
#include <pthread.h>
#endif

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <thread>

#include "core/interrupt.hpp"

namespace msso {
namespace {

struct Job {
  Index count;
  void (*call)(const void*, Index);
  const void* task;
  int seats;  // workers that may still join
  std::atomic<Index> next{0};
  std::atomic<int> working{0};
  std::atomic_flag failed{};
  std::exception_ptr error{};

  void drain() noexcept {
    try {
      for (Index i; (i = next++) < count;) {
        call(task, i);
        if (count > 1) check_interrupt();
      }
    } catch (...) {
      next = count;
      if (!failed.test_and_set()) error = std::current_exception();
    }
  }
};

class Pool {
 public:
  // The caller works too, and never waits for a worker that has not yet woken.
  void run(Job& job) {
    if (job.seats < 1 || busy_.test_and_set()) return job.drain();
    try {
      for (; workers_ < job.seats; ++workers_) std::thread([this] { serve(); }).detach();
    } catch (const std::system_error&) {  // the system allows no more threads: work with those we have
    }
    post(&job);
    wake_.notify_all();
    job.drain();
    post(nullptr);
    while (job.working) std::this_thread::yield();
    busy_.clear();
  }

 private:
  void post(Job* job) {
    const std::lock_guard lock(mutex_);
    job_ = job;
    if (job) ++posted_;
  }

  void serve() {
    is_worker_thread = true;
    for (long seen = 0;;) {
      // Kernels come in bursts, and waking from sleep takes longer than many of them.
      const auto until = std::chrono::steady_clock::now() + std::chrono::microseconds(100);
      while (posted_ == seen && std::chrono::steady_clock::now() < until) std::this_thread::yield();
      std::unique_lock lock(mutex_);
      wake_.wait(lock, [&] { return posted_ != seen; });
      seen = posted_;
      Job* job = job_;
      if (!job || job->seats == 0) continue;
      --job->seats;
      ++job->working;
      lock.unlock();
      job->drain();
      --job->working;
    }
  }

  std::atomic_flag busy_{};
  std::mutex mutex_;
  std::condition_variable wake_;
  std::atomic<long> posted_{0};
  Job* job_ = nullptr;
  int workers_ = 0;
};

// Never destroyed, as its workers outlive main. A forked child has no workers, and starts a new pool.
Pool* pool = [] {
#ifndef _WIN32
  pthread_atfork(nullptr, nullptr, [] { pool = new Pool; });
#endif
  return new Pool;
}();

}  // namespace

void run_tasks(Index count, int threads, void (*call)(const void*, Index), const void* task) {
  Job job{count, call, task, int(std::min<Index>(threads, count)) - 1};
  pool->run(job);
  if (job.error) std::rethrow_exception(job.error);
}

}  // namespace msso
