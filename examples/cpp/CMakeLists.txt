cmake_minimum_required(VERSION 3.20)
project(tone LANGUAGES CXX)

find_package(delayspec REQUIRED)
add_executable(tone tone.cpp)
target_link_libraries(tone PRIVATE delayspec::core)
