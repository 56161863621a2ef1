/* Keeps a static library's code in one piece, so that a call stack can tell its frames from the program's.
 * The two names are those that the linker gives a shared library's bounds. Here they are made local afterwards. */
SECTIONS
{
    .text.mallocshim 0 :
    {
        __ehdr_start = .;
        *(.text .text.* __managedcode)
        _etext = .;
    }
    .eh_frame 0 : { KEEP(*(.eh_frame)) }
}
