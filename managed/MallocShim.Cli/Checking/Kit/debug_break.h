/* In Stanford's kit this stops a debugger, and does nothing without one. */
#define breakpoint() ((void)0)
