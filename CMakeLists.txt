cmake_minimum_required(VERSION 3.20)
project(msso_fast LANGUAGES CXX)

option(MSSO_WERROR "Treat warnings as errors" OFF)
option(MSSO_SANITIZE "Build with AddressSanitizer and UBSan" OFF)
set(MSSO_SETS "avx2;avx512" CACHE STRING
    "The instruction sets to build on x86-64, beside the baseline; host is this machine's best, and builds soonest")
set(MSSO_WINDOWS_PYTHON "" CACHE PATH "The Python to build for, in a cross build for Windows")

if(MSVC OR NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "The kernels need the vector types of GCC or Clang")
endif()

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_UNITY_BUILD ON)  # pybind11 is then compiled once for each module
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
if(MSSO_WINDOWS_PYTHON)
  set(PYBIND11_NOPYTHON ON)  # that interpreter cannot be asked where its files are
else()
  set(PYBIND11_FINDPYTHON ON)
endif()
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)
file(GLOB sources CONFIGURE_DEPENDS cpp/*/*.cpp)

# Each instruction set is a module of its own. Within one binary the linker could hand the AVX-512 copy of an
# inline function to baseline code.
function(add_kernels isa)
  if(MSSO_WINDOWS_PYTHON)
    add_library(_${isa} MODULE ${sources})
    set_target_properties(_${isa} PROPERTIES PREFIX "" SUFFIX ".${MSSO_WINDOWS_TAG}-win_amd64.pyd")
    string(REPLACE "cp" "python" library ${MSSO_WINDOWS_TAG})
    target_include_directories(_${isa} SYSTEM PRIVATE ${MSSO_WINDOWS_PYTHON}/include)
    target_link_libraries(_${isa} PRIVATE pybind11::headers ${MSSO_WINDOWS_PYTHON}/${library}.dll)
  else()
    pybind11_add_module(_${isa} NO_EXTRAS ${sources})
  endif()
  if(MINGW)  # it does not align the stack for AVX, and a user has none of its DLLs
    target_compile_options(_${isa} PRIVATE -Wa,-muse-unaligned-vector-move)
    target_link_options(_${isa} PRIVATE -static -s)
  endif()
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

set(avx2 -mavx2 -mfma)
set(avx512 -mavx512f -mavx512dq -mavx512vl -mavx512bw -mfma -mprefer-vector-width=512)
set(sets ${MSSO_SETS})
if(NOT CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" OR CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  set(sets none)
elseif(MSSO_SETS STREQUAL "host")
  file(WRITE ${CMAKE_BINARY_DIR}/host.cpp "#include <cstdio>\n#include \"${CMAKE_SOURCE_DIR}/cpp/core/cpu.hpp\"\n"
       "int main() { std::fputs(msso::instruction_sets().back().c_str(), stdout); }\n")
  try_run(status compiled ${CMAKE_BINARY_DIR}/host ${CMAKE_BINARY_DIR}/host.cpp RUN_OUTPUT_VARIABLE sets)
endif()

foreach(isa avx512 avx2)
  if(isa IN_LIST sets)
    add_kernels(${isa} ${${isa}})
  endif()
endforeach()
if(MSSO_SETS STREQUAL "host" AND sets MATCHES "^avx")
  # The baseline then only says what the processor has, so it is not optimised, and the cores share the other module.
  set_target_properties(_${sets} PROPERTIES UNITY_BUILD_BATCH_SIZE 3)
  add_kernels(baseline -O0)
else()
  add_kernels(baseline)
endif()
