# What `cmake --install` lays out. No file names the prefix, so the tree can be moved.
include(CMakePackageConfigHelpers)

install(FILES ${headers} TYPE INCLUDE)
install(TARGETS mymalloc mymalloc_static mallocshim mallocshim_static EXPORT MallocShimConfig)

set(package_folder "${CMAKE_INSTALL_LIBDIR}/cmake/MallocShim")
install(EXPORT MallocShimConfig NAMESPACE MallocShim:: DESTINATION "${package_folder}")
write_basic_package_version_file(MallocShimConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES "${PROJECT_BINARY_DIR}/MallocShimConfigVersion.cmake" DESTINATION "${package_folder}")

function(install_pkg_config name description libs)
    file(RELATIVE_PATH include_folder "${CMAKE_INSTALL_FULL_LIBDIR}" "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
    configure_file(native/library.pc.in ${name}.pc @ONLY)
    install(FILES "${PROJECT_BINARY_DIR}/${name}.pc" DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")
endfunction()

install_pkg_config(mymalloc "Exact placement policies, heaps of one's own and a fixed arena" "-lmymalloc")
install_pkg_config(mallocshim "All of mymalloc, and a replacement for libc's malloc"
    "-Wl,--undefined=malloc,--push-state,--no-as-needed -lmallocshim -Wl,--pop-state")
