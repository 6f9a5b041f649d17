# Use add_subdirectory() and link to mc_flight, or build it alone: cmake -B cmake-build
cmake_minimum_required(VERSION 3.13...3.31)
project(mc_flight C)

add_library(mc_flight STATIC @SOURCES@)
target_include_directories(mc_flight PUBLIC src)
target_link_libraries(mc_flight PUBLIC m)
if(CMAKE_C_COMPILER_ID MATCHES "GNU|Clang") # any other compiler must also be told not to fuse operations
  target_compile_options(mc_flight PRIVATE @FLIGHT_FLAGS@)
endif()

if(CMAKE_SOURCE_DIR STREQUAL CMAKE_CURRENT_SOURCE_DIR AND (NOT CMAKE_CROSSCOMPILING OR CMAKE_CROSSCOMPILING_EMULATOR))
  foreach(program example check)
    add_executable(mc_${program} ${program}.c)
    target_link_libraries(mc_${program} mc_flight)
  endforeach()
  enable_testing()
  add_test(NAME check COMMAND mc_check table.mct trial.txt WORKING_DIRECTORY "${CMAKE_CURRENT_SOURCE_DIR}")
endif()
