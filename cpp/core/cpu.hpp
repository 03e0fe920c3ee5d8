// What this processor and its operating system can run.
#pragma once

#include <string>
#include <vector>

namespace msso {

// Slowest first.
inline std::vector<std::string> instruction_sets() {
#if defined(__x86_64__)
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return {"baseline"};
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw")) {
    return {"baseline", "avx2", "avx512"};
  }
  return {"baseline", "avx2"};
#elif defined(__aarch64__)
  return {"neon"};
#else
  return {"baseline"};
#endif
}

}  // namespace msso
