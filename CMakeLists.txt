cmake_minimum_required(VERSION 3.20)
file(STRINGS python/delayspec/_version.py version_line REGEX "^__version__")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(delayspec VERSION ${version} LANGUAGES CXX)

option(DELAYSPEC_WERROR "Treat compiler warnings as errors" OFF)
if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()

include(cmake/Dependencies.cmake)
include(cmake/Core.cmake)
include(cmake/PythonModules.cmake)
