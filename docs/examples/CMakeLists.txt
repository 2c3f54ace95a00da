cmake_minimum_required(VERSION 3.13)
project(weft_examples C CXX Fortran)

find_package(weft 0.1 REQUIRED)

add_executable(alltoall_c c/alltoall.c)
target_link_libraries(alltoall_c weft::weft)

add_executable(transpose_cpp cpp/transpose.cpp)
target_link_libraries(transpose_cpp weft::weft)

# Compiling the module's source suits any Fortran compiler.
add_executable(alltoall_fortran fortran/alltoall.f90 ${weft_INCLUDE_DIR}/weft.f90)
target_link_libraries(alltoall_fortran weft::weft)
