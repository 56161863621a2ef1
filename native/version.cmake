# Sets `version`: the release that Directory.Build.props names, and then the number of commits, so that a later commit's
# packages sort later. A source tree without git has 0 there.
file(STRINGS "${CMAKE_CURRENT_LIST_DIR}/../Directory.Build.props" release REGEX "<Release>")
string(REGEX MATCH "[0-9.]+" release "${release}")
set(version "${release}.0")

# A tree that has no history of its own may lie inside another project's.
set(history "${CMAKE_CURRENT_LIST_DIR}/../.git")
if(EXISTS "${history}")
    execute_process(COMMAND git "--git-dir=${history}" rev-list --count HEAD
        OUTPUT_VARIABLE commits OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
    if(commits MATCHES "^[0-9]+$")
        set(version "${release}.${commits}")
    endif()
    if(EXISTS "${history}/shallow" AND CMAKE_SOURCE_DIR STREQUAL CMAKE_CURRENT_SOURCE_DIR)
        message(NOTICE "This clone is shallow, so its version is only ${version}. `git fetch --unshallow` mends that.")
    endif()
endif()
