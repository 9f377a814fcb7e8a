# The inner loops of the correlations, as a plain C library that Python loads with ctypes.
# It is built once for each instruction set; pygld/_observables/native.py picks one at run time.
function(add_correlation_library name)
  add_library(${name} MODULE cpu.cpp currents.cpp pair_sums.cpp self_sums.cpp)
  set_target_properties(${name} PROPERTIES PREFIX "" SUFFIX ".so")
  target_compile_options(${name} PRIVATE -O3 -ffp-contract=fast -fno-trapping-math ${ARGN})
  if(SKBUILD)
    install(TARGETS ${name} LIBRARY DESTINATION pygld/_lib)
  endif()
endfunction()

add_correlation_library(correlation_portable)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_correlation_library(correlation_avx2 -mavx2 -mfma)
  add_correlation_library(correlation_avx512
    -mavx512f -mavx512vl -mavx512dq -mfma -mprefer-vector-width=512)
endif()
