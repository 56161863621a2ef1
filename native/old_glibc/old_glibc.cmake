# Sets `old_glibc_object` to an object with which a program runs on glibc 2.28, wherever it is linked. The link also
# needs the options in the file of that name with `.options` added. The libraries need neither: see glue_libc.c.
set(old_glibc_object "${PROJECT_BINARY_DIR}/old_glibc.o")
set(glibc_files "")
foreach(name libc.so.6 libm.so.6)
    execute_process(COMMAND "${CMAKE_C_COMPILER}" -print-file-name=${name}
        OUTPUT_VARIABLE path OUTPUT_STRIP_TRAILING_WHITESPACE)
    list(APPEND glibc_files "${path}")
endforeach()
if(architecture STREQUAL x64)
    set(jump jmp)
else()
    set(jump b)
endif()

add_custom_command(
    OUTPUT "${old_glibc_object}"
    COMMAND sh "${CMAKE_CURRENT_LIST_DIR}/symbols.sh" "${CMAKE_OBJDUMP}" ${jump} "${old_glibc_object}.options"
            ${glibc_files} > old_glibc.s
    COMMAND "${CMAKE_C_COMPILER}" -O2 -Wall -Wextra -Werror -fPIC -nostdlib -r
            old_glibc.s "${CMAKE_CURRENT_LIST_DIR}/start.c" -o "${old_glibc_object}"
    DEPENDS "${CMAKE_CURRENT_LIST_DIR}/symbols.sh" "${CMAKE_CURRENT_LIST_DIR}/start.c" ${glibc_files}
    VERBATIM)
