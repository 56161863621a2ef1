#pragma once

inline char *in_header() { return new char[1 << 20]; }
