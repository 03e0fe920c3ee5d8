cmake_minimum_required(VERSION 3.20)
project(msso_fast LANGUAGES CXX)

option(MSSO_WERROR "Treat warnings as errors" OFF)
option(MSSO_SANITIZE "Build with AddressSanitizer and UBSan" OFF)
set(MSSO_SETS "avx2;avx512" CACHE STRING "The instruction sets to build on x86-64, beside the baseline")

if(MSVC OR WIN32 OR NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "The kernels need the vector types of GCC or Clang, and POSIX threads")
endif()

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_UNITY_BUILD ON)  # pybind11 is then compiled once for each module
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(PYBIND11_FINDPYTHON ON)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)
file(GLOB sources CONFIGURE_DEPENDS cpp/*/*.cpp)

# Each instruction set is a module of its own. Within one binary the linker could hand the AVX-512 copy of an
# inline function to baseline code.
function(add_kernels isa)
  pybind11_add_module(_${isa} NO_EXTRAS ${sources})
  target_include_directories(_${isa} PRIVATE cpp)
  target_link_libraries(_${isa} PRIVATE Threads::Threads)
  target_compile_definitions(_${isa} PRIVATE MSSO_MODULE=_${isa})
  target_compile_options(_${isa} PRIVATE
    -Wall -Wextra -Wshadow -fno-math-errno -fno-trapping-math -ffp-contract=fast -fopenmp-simd
    $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range> $<$<NOT:$<CXX_COMPILER_ID:GNU>>:-Wno-pass-failed>
    $<$<BOOL:${MSSO_WERROR}>:-Werror> ${ARGN})
  if(MSSO_SANITIZE)
    target_compile_options(_${isa} PRIVATE -O1 -g1 -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_link_options(_${isa} PRIVATE -fsanitize=address,undefined)
  endif()
  install(TARGETS _${isa} DESTINATION msso_fast/kernels)
endfunction()

add_kernels(baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  if("avx2" IN_LIST MSSO_SETS)
    add_kernels(avx2 -mavx2 -mfma)
  endif()
  if("avx512" IN_LIST MSSO_SETS)
    add_kernels(avx512 -mavx512f -mavx512dq -mavx512vl -mavx512bw -mfma -mprefer-vector-width=512)
  endif()
endif()
