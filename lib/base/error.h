/* The cause of a failure in words, for calls where an errno value would say too little. */
#ifndef VOFS_BASE_ERROR_H
#define VOFS_BASE_ERROR_H

struct error {
    char text[512]; /* starts empty */
};

void error_format(struct error *error, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Records the cause and yields `code`, a negative errno value. */
#define error_set(error, code, ...) (error_format(error, __VA_ARGS__), (code))

/* The recorded cause, or else the standard text for `code`. */
const char *error_text(const struct error *error, int code);

#endif
