# What `cmake --install` lays out. No file names the prefix, so the tree can be moved.
include(CMakePackageConfigHelpers)
write_basic_package_version_file(MallocShimConfigVersion.cmake COMPATIBILITY AnyNewerVersion)

# Installs the headers and the libraries. The .deb has another folder for libraries, so it calls this again, with a
# name for its layout, and with further arguments for each install().
function(install_libraries layout library_folder)
    install(FILES ${headers} TYPE INCLUDE ${ARGN})
    install(TARGETS mymalloc mymalloc_static mallocshim mallocshim_static EXPORT ${layout}
        DESTINATION "${library_folder}" ${ARGN})

    set(package_folder "${library_folder}/cmake/MallocShim")
    install(EXPORT ${layout} FILE MallocShimConfig.cmake NAMESPACE MallocShim:: DESTINATION "${package_folder}" ${ARGN})
    install(FILES "${PROJECT_BINARY_DIR}/MallocShimConfigVersion.cmake" DESTINATION "${package_folder}" ${ARGN})

    cmake_path(ABSOLUTE_PATH library_folder BASE_DIRECTORY "${CMAKE_INSTALL_PREFIX}" OUTPUT_VARIABLE full_folder)
    file(RELATIVE_PATH include_folder "${full_folder}" "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
    write_pkg_config(mymalloc "Exact placement policies, heaps of one's own and a fixed arena" "-lmymalloc")
    write_pkg_config(mallocshim "All of mymalloc, and a replacement for libc's malloc"
        "-Wl,--undefined=malloc,--push-state,--no-as-needed -lmallocshim -Wl,--pop-state")
    install(FILES "${PROJECT_BINARY_DIR}/${layout}/mymalloc.pc" "${PROJECT_BINARY_DIR}/${layout}/mallocshim.pc"
        DESTINATION "${library_folder}/pkgconfig" ${ARGN})
endfunction()

# Reads `layout` and `include_folder` from its caller.
function(write_pkg_config name description libs)
    configure_file(native/library.pc.in ${layout}/${name}.pc @ONLY)
endfunction()

install_libraries(MallocShimConfig "${CMAKE_INSTALL_LIBDIR}")
