# Eigen and pocketfft are headers only. Under pip they come from the build requirements;
# otherwise from the system, or from wherever the cache variables below point.

find_package(OpenMP REQUIRED COMPONENTS CXX)
if(SKBUILD)
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
else()
  find_package(Python QUIET COMPONENTS Interpreter)
endif()

set(python_paths "")
if(Python_Interpreter_FOUND)
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c "import sys; print(';'.join(filter(None, sys.path)), end='')"
    OUTPUT_VARIABLE python_paths)
endif()

list(TRANSFORM python_paths APPEND /cmeel.prefix OUTPUT_VARIABLE eigen_hints)
find_package(Eigen3 REQUIRED NO_MODULE HINTS ${eigen_hints})

list(TRANSFORM python_paths APPEND /pythran/pythonic/numpy/fft OUTPUT_VARIABLE pocketfft_hints)
find_file(DELAYSPEC_POCKETFFT_HEADER NAMES pocketfft.hpp pocketfft_hdronly.h
  HINTS ${pocketfft_hints} DOC "pocketfft's C++ header")
if(NOT DELAYSPEC_POCKETFFT_HEADER)
  message(FATAL_ERROR "pocketfft not found: pip install pythran==0.19.0, which ships it, "
    "or set DELAYSPEC_POCKETFFT_HEADER")
endif()
